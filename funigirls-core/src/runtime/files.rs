//! Writing files.

/// Writes beside `path` and then moves the file there, so that a failure leaves an old one whole.
pub(crate) fn replace_file(path: &std::path::Path, text: &str) -> crate::Result<()> {
    use std::fs::File;
    use std::io::{Error, Write};

    // A link is followed, not replaced.
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
    let write = || {
        let mut file = tempfile::Builder::new().make_in(folder, |name| File::create_new(name))?;
        if let Ok(old) = path.metadata() {
            if !old.is_file() || old.permissions().readonly() {
                return Err(Error::other(if old.is_file() {
                    "it is read-only"
                } else {
                    "it is not a plain file"
                }));
            }
            File::options().write(true).open(&path)?;
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                let new = file.as_file().metadata()?;
                if (new.uid(), new.gid()) != (old.uid(), old.gid()) {
                    fchown(file.as_file(), Some(old.uid()), Some(old.gid()))
                        .map_err(|_| Error::other("replacing it would change its owner"))?;
                }
            }
            file.as_file().set_permissions(old.permissions())?;
        }
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist(&path).map_err(|failure| failure.error)?;
        // The move lasts once the folder is on the disk. Not every system can be asked for that.
        _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    };
    write().map_err(|error| crate::Error::File(format!("cannot write {}: {error}", path.display())))
}
