use funigirls::prelude::*;

#[derive(Factor)]
enum Shift {
    Night,
    Day,
}

struct Ward {
    falls: u32,
    shift: Shift,
}

fn main() {
    let _ = formula!(Ward: falls ~ shift + s(shift));
}
