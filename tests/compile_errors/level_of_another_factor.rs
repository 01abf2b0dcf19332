use funigirls::prelude::*;

#[derive(Factor)]
enum Fuel {
    Diesel,
}

#[derive(Factor)]
enum Shift {
    Day,
}

struct Car {
    range: f64,
    fuel: Fuel,
}

fn main() {
    let _ = formula!(Car: range ~ I(fuel == Shift::Day));
}
