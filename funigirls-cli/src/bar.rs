//! A progress bar on standard error, if that is a terminal.

use std::io::{IsTerminal, stderr};
use std::ops::ControlFlow;

use funigirls::Progress;

const WIDTH: usize = 30;

pub fn draw(progress: Progress) -> ControlFlow<()> {
    let bar = progress.share().map_or(String::new(), |share| {
        format!("[{:WIDTH$}] ", "#".repeat((share * WIDTH as f64) as usize))
    });
    replace_line(&format!("{bar}{} models", progress.done()));
    ControlFlow::Continue(())
}

pub fn replace_line(text: &str) {
    if stderr().is_terminal() {
        eprint!("\r\x1b[K{text}");
    }
}

/// The same, but a log gets it too, as a line of its own.
#[cfg(feature = "cluster")]
pub fn announce(text: &str) {
    if stderr().is_terminal() { replace_line(text) } else { crate::output::warn(text) }
}
