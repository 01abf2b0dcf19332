use funigirls::prelude::*;


fn main() {
    let (falls, site) = ([1, 2], ["a", "b"]);
    let _ = design!(falls ~ log(site));
}
