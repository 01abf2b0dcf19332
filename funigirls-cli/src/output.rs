//! Standard output and standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write, stderr, stdout};

use crate::json;

/// A reader that has gone, as `head` does, is no failure, and files are still to be written.
pub fn say(text: impl Display) {
    if let Err(error) = writeln!(stdout(), "{text}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        warn(format_args!("error: cannot write the output: {error}"));
        std::process::exit(1);
    }
}

pub fn warn(text: impl Display) {
    _ = writeln!(stderr(), "{text}");
}

pub fn complain(error: &impl Display, json: bool) {
    if json { say(json::error(error)) } else { warn(format_args!("error: {error}")) }
}

/// The terminal's, if the shell has exported it.
pub fn width() -> usize {
    std::env::var("COLUMNS")
        .ok()
        .and_then(|own| own.parse().ok())
        .map_or(100, |own: usize| own.clamp(20, 1000))
}
