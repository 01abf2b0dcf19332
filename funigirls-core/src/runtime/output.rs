//! What leaves the program: text for a terminal, and files.

use std::fmt::{self, Display, Write};

/// Text from the data, with its control characters written as escapes so that a terminal does not
/// obey them.
pub(crate) struct Printable<T>(pub T);

impl<T: Display> Display for Printable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().chars().try_for_each(|c| match c {
            _ if c.is_control() => write!(f, "{}", c.escape_default()),
            _ => f.write_char(c),
        })
    }
}
