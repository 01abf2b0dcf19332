//! Runs the programs that `build.rs` finds in the manual. `MANUAL=overwrite` writes what they print
//! into the pages.
#![expect(unused_variables, reason = "an example names what it has made")]

use std::cell::RefCell;
use std::fs;
use std::path::Path;
use std::sync::{Mutex, Once, PoisonError};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

thread_local!(static PRINTED: RefCell<String> = RefCell::default());

macro_rules! println {
    ($($arguments:tt)*) => {{
        let line = format!($($arguments)*);
        PRINTED.with_borrow_mut(|all| *all += &(line + "\n"));
    }};
}

/// Moves to a folder that has the examples' data, where programs may write files.
fn enter() {
    static DONE: Once = Once::new();
    DONE.call_once(|| {
        let (folder, data) =
            (Path::new(env!("CARGO_TARGET_TMPDIR")).join("manual"), Path::new("examples/data"));
        fs::create_dir_all(folder.join(data)).unwrap();
        std::env::set_current_dir(folder).unwrap();
        for entry in fs::read_dir(Path::new(ROOT).join(data)).unwrap().flatten() {
            fs::copy(entry.path(), data.join(entry.file_name())).unwrap();
        }
    });
}

/// What has been printed since the last block must be the part of the page at this place, if it is shown.
fn check(page: &str, shown: Option<usize>) {
    static PAGES: Mutex<()> = Mutex::new(());
    let (printed, Some(place)) = (PRINTED.take(), shown) else { return };
    let printed = printed
        .trim_end()
        .lines()
        .fold("text\n".to_string(), |all, line| all + line.trim_end() + "\n");
    let (path, _turn) =
        (Path::new(ROOT).join(page), PAGES.lock().unwrap_or_else(PoisonError::into_inner));
    let text = fs::read_to_string(&path).unwrap();
    let mut parts = Vec::from_iter(text.split("```"));
    if parts[place] != printed {
        assert!(
            std::env::var("MANUAL").is_ok_and(|own| own == "overwrite"),
            "{page} should show this {printed}"
        );
        parts[place] = &printed;
        fs::write(path, parts.join("```")).unwrap();
    }
}

include!(concat!(env!("OUT_DIR"), "/programs.rs"));
