use funigirls::prelude::*;

struct Ward {
    falls: u32,
    notes: Vec<String>,
}

fn main() {
    let _ = formula!(Ward: falls ~ mean + notes);
}
