use funigirls::prelude::*;


fn main() {
    let falls = [1, 2];
    let _ = design!(falls ~ mean + age);
}
