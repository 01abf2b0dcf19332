use funigirls::prelude::*;

struct Ward {
    falls: u32,
    age: f64,
}

fn main() {
    let _ = formula!(Ward: falls ~ sqr(age));
}
