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
    let fit = Glm::poisson().on(&wards).fit(&formula!(Ward: falls ~ age)).unwrap();
    let _ = fit.predict(&[Home { falls: 1, age: 70.0 }]);
}
