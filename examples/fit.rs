//! `funigirls fit` without installing it: `fit DATA.csv FORMULA... [OPTIONS]`.

fn main() -> std::process::ExitCode {
    funigirls_cli::fit()
}
