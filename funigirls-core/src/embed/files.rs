//! Saved models as JSON, in files, and through any serde format that describes itself.

use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::SavedModel;
use super::document::{Document, FORMAT, VERSION};
use crate::{Error, Result};

/// What every version starts with, which is read before the rest is trusted.
#[derive(Deserialize)]
struct Header {
    format: String,
    version: u32,
}

fn check(format: &str, version: u32) -> Result<()> {
    match version {
        _ if format != FORMAT => {
            Err(Error::File(format!("this is not a saved model: its format is `{format}`")))
        }
        VERSION => Ok(()),
        _ => Err(Error::File(format!(
            "the model has format version {version}, but this release reads version {VERSION}; \
             upgrade funigirls"
        ))),
    }
}

fn unreadable(error: serde_json::Error) -> Error {
    Error::File(format!(
        "the saved model is {}: {error}",
        if error.is_eof() { "cut short" } else { "damaged" }
    ))
}

impl SavedModel {
    /// Reads a document of any version so far.
    pub fn from_json(text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{FEFF}');
        let header: Header = serde_json::from_str(text).map_err(unreadable)?;
        check(&header.format, header.version)?;
        Self::open(serde_json::from_str(text).map_err(unreadable)?)
    }

    /// Reads one from a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_json(
            &std::fs::read_to_string(path)
                .map_err(|error| Error::File(format!("cannot read {}: {error}", path.display())))?,
        )
    }
}

impl<R> SavedModel<R> {
    /// The document.
    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string(self)
            .map_err(|error| Error::File(format!("the model cannot be written: {error}")))
    }

    /// Writes the document beside `path` and then moves it there, so that a failure leaves an
    /// existing file whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let text = self.to_json()? + "\n";
        // A link is followed, not replaced.
        let path = path.as_ref().canonicalize().unwrap_or_else(|_| path.as_ref().into());
        let write = || {
            let folder = path
                .parent()
                .filter(|folder| !folder.as_os_str().is_empty())
                .unwrap_or(Path::new("."));
            let mut file =
                tempfile::Builder::new().make_in(folder, |name| std::fs::File::create_new(name))?;
            if let Ok(existing) = path.metadata() {
                if !existing.is_file() {
                    return Err(std::io::Error::other("it is not a plain file"));
                }
                file.as_file().set_permissions(existing.permissions())?;
            }
            file.write_all(text.as_bytes())?;
            file.as_file().sync_all()?;
            file.persist(&path).map(drop).map_err(|failure| failure.error)
        };
        write().map_err(|error| Error::File(format!("cannot write {}: {error}", path.display())))
    }
}

impl<R> Serialize for SavedModel<R> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.document.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for SavedModel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let document = Document::deserialize(deserializer)?;
        check(&document.format, document.version)
            .and_then(|()| Self::open(document))
            .map_err(serde::de::Error::custom)
    }
}
