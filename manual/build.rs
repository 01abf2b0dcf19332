//! Makes a test of each program in the manual.
//!
//! A Rust block that imports the prelude starts a program, and any other goes on with the one before. A text
//! block right after one is what it prints.

use std::fmt::Write;
use std::path::{Path, PathBuf};

fn tests(page: &Path, text: &str) -> Result<String, Box<dyn std::error::Error>> {
    let name =
        page.file_stem().unwrap_or_default().to_string_lossy().to_lowercase().replace('-', "_");
    let (parts, mut programs) = (Vec::from_iter(text.split("```")), Vec::new());
    for (place, part) in parts.iter().enumerate() {
        let Some(code) = part.strip_prefix("rust\n") else { continue };
        let is_shown =
            matches!(parts[place + 1..], ["\n\n", next, ..] if next.starts_with("text\n"));
        if programs.is_empty() && !is_shown {
            return Err(format!("the first example of {name} does not show what it prints").into());
        }
        if code.contains("use funigirls::prelude") {
            programs.push(String::new());
        }
        let program = programs.last_mut().ok_or("the first block lacks the prelude")?;
        let shown = is_shown.then_some(place + 2);
        writeln!(program, "{code}check({page:?}, {shown:?});")?;
    }
    let mut tests = String::new();
    for (k, program) in (1..).zip(programs) {
        writeln!(
            tests,
            "#[test]\nfn {name}_{k}() -> funigirls::Result<()> {{\nenter();\n{program}Ok(())\n}}"
        )?;
    }
    Ok(tests)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=../docs\ncargo::rerun-if-changed=../README.md");
    let mut pages = vec![PathBuf::from("README.md")];
    for entry in std::fs::read_dir("../docs")? {
        pages.push(Path::new("docs").join(entry?.file_name()));
    }
    let mut all = String::new();
    for page in pages.iter().filter(|own| own.extension().is_some_and(|own| own == "md")) {
        all += &tests(page, &std::fs::read_to_string(Path::new("..").join(page))?)?;
    }
    Ok(std::fs::write(Path::new(&std::env::var("OUT_DIR")?).join("programs.rs"), all)?)
}
