//! The manual's examples, so that tests run them as they are written.

use std::path::{Path, PathBuf};

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The files below a folder of the project.
pub fn files(folder: &str) -> Vec<PathBuf> {
    let members = std::fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    members.flat_map(|path| if path.is_dir() { files(path.to_str().unwrap()) } else { vec![path] }).collect()
}

/// The language and the text of each fenced block of a page, or of its section with this heading.
pub fn blocks(page: &str, heading: Option<&str>) -> Vec<(String, String)> {
    let page = std::fs::read_to_string(root().join("docs").join(page)).unwrap();
    let section = heading.map_or(&*page, |heading| {
        page.split_once(&format!("\n## {heading}\n")).unwrap().1.split("\n## ").next().unwrap()
    });
    let fenced = section.split("\n```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap());
    fenced.map(|(language, text)| (language.into(), format!("{text}\n"))).collect()
}
