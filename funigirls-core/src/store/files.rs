//! Saved models as JSON, in files, and through any serde format that describes itself.

use std::path::Path;

use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::SavedModel;
use super::document::{Document, FORMAT, Number, VERSION};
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
    /// The document. It is read back first, so that what is saved will load.
    pub fn to_json(&self) -> Result<String> {
        let failed = |error: &dyn std::fmt::Display| {
            Error::File(format!("the model cannot be written: {error}"))
        };
        let text = serde_json::to_string(self).map_err(|error| failed(&error))?;
        SavedModel::from_json(&text).map_err(|error| failed(&error))?;
        Ok(text)
    }

    /// Writes the document beside `path` and then moves it there, so that a failure leaves an
    /// existing file whole. That file keeps its owner and permissions, and must not be read-only.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        crate::runtime::files::replace_file(path.as_ref(), &(self.to_json()? + "\n"))
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.is_finite() {
            serializer.serialize_f64(self.0)
        } else {
            serializer.collect_str(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberVisitor).map(Self)
    }
}

struct NumberVisitor;

impl<'de> Visitor<'de> for NumberVisitor {
    type Value = f64;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a number")
    }

    fn visit_f64<E>(self, value: f64) -> Result<f64, E> {
        Ok(value)
    }

    fn visit_i64<E>(self, value: i64) -> Result<f64, E> {
        Ok(value as f64)
    }

    fn visit_u64<E>(self, value: u64) -> Result<f64, E> {
        Ok(value as f64)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<f64, E> {
        text.parse().map_err(E::custom)
    }

    /// If any crate in the build asks serde_json for arbitrary precision, a number comes as a map
    /// from a private name to its digits.
    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<f64, M::Error> {
        let entry = map.next_entry::<de::IgnoredAny, String>()?;
        self.visit_str(&entry.unwrap_or_default().1)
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
