use funigirls::prelude::*;

struct Ward {
    falls: u32,
    age: f64,
}

struct Home {
    falls: u32,
    age: f64,
}

fn main() {
    let wards = vec![Ward { falls: 1, age: 70.0 }];
    let _ = Glm::poisson().on(&wards).fit(&formula!(Home: falls ~ age));
}
