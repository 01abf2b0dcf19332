//! The `funigirls` command.

fn main() -> std::process::ExitCode {
    funigirls_cli::main()
}
