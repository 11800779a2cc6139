//! The manual's links lead somewhere, and it names every key, command and flag.

use std::collections::BTreeSet;
use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use regex::Regex;

use crate::support::manual::{files, root};
use crate::support::{fedav, run};

fn pattern(text: &str) -> Regex {
    Regex::new(text).unwrap()
}

fn pages() -> Vec<PathBuf> {
    let pages =
        files("docs").into_iter().filter(|file| file.extension().is_some_and(|ending| ending == "md"));
    pages.chain([root().join("README.md")]).collect()
}

fn read_all(files: Vec<PathBuf>) -> String {
    files.iter().filter_map(|file| read_to_string(file).ok()).collect()
}

fn prose(page: &Path) -> String {
    pattern(r"(?s)```.*?```").replace_all(&read_to_string(page).unwrap(), "").into()
}

/// As GitHub makes them from the headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |title: &str| pattern(r"[^\w -]").replace_all(&title.to_lowercase(), "").replace(' ', "-");
    pattern(r"(?m)^#+ (.*)").captures_iter(&prose(page)).map(|heading| anchor(&heading[1])).collect()
}

#[test]
fn every_link_leads_somewhere_and_the_readme_to_every_page() {
    let (mut broken, mut listed) = (Vec::new(), BTreeSet::from([root().join("README.md")]));
    for page in pages() {
        let text = prose(&page);
        for link in pattern(r"\]\(([^)#:]*)(?:#([^)]*))?\)").captures_iter(&text) {
            let target = if link[1].is_empty() {
                Ok(page.clone())
            } else {
                page.with_file_name(&link[1]).canonicalize()
            };
            match target {
                Ok(target)
                    if link
                        .get(2)
                        .is_none_or(|anchor| anchors(&target).iter().any(|it| it == anchor.as_str())) =>
                {
                    listed.extend(page.ends_with("README.md").then_some(target));
                }
                _ => broken.push(format!("{}: {}", page.display(), &link[0])),
            }
        }
    }
    let elsewhere = ["src", "packaging", "templates", "benches"]
        .into_iter()
        .flat_map(files)
        .chain([root().join("config.example.toml")]);
    for named in pattern(r"docs/[\w/-]+\.md").find_iter(&read_all(elsewhere.collect())) {
        broken.extend((!root().join(named.as_str()).exists()).then(|| named.as_str().into()));
    }
    broken.extend(
        pages()
            .iter()
            .filter(|page| !listed.contains(*page))
            .map(|page| format!("{} is not in the README", page.display())),
    );
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}

/// Every field of the structs in src/config is a key, unless serde skips it.
#[test]
fn every_key_is_documented() {
    let (source, docs) = (read_all(files("src/config")), read_all(pages()));
    let (section, field) = (
        pattern(r"(?s)deny_unknown_fields[^{]*\{(.*?)\n\}"),
        pattern(r"(?m)^(    #.*\n)?    (?:pub\S* )?(\w+):"),
    );
    let mut keys = Vec::new();
    for section in section.captures_iter(&source) {
        for field in field.captures_iter(&section[1]) {
            let attribute = field.get(1).map_or("", |attribute| attribute.as_str());
            let renamed = pattern(r#"rename = "(\w+)""#).captures(attribute).map(|name| name[1].to_owned());
            keys.extend((!attribute.contains("skip")).then(|| renamed.unwrap_or(field[2].to_owned())));
        }
    }
    assert!(keys.len() > 150, "only {} keys were found", keys.len());
    keys.retain(|key| !pattern(&format!(r"[`.\[]{key}[`.\]]")).is_match(&docs));
    assert!(keys.is_empty(), "not in the manual: {keys:?}");
}

#[test]
fn every_command_and_flag_is_documented() {
    let (docs, mut commands, mut missing, mut seen) =
        (read_all(pages()), vec![String::new()], BTreeSet::new(), 0);
    while let Some(command) = commands.pop() {
        let help = run(fedav().args(command.split_whitespace()).arg("-h"));
        let below =
            help.split_once("\nCommands:\n").map_or("", |(_, rest)| rest.split("\n\n").next().unwrap());
        let names =
            below.lines().filter_map(|line| line.split_whitespace().next()).filter(|name| *name != "help");
        commands.extend(names.map(|name| format!("{command} {name}")));
        let flags = pattern(r"(?m)^ +(?:-\w, )?(--[\w-]+)");
        let flags = flags
            .captures_iter(&help)
            .map(|flag| flag[1].to_owned())
            .filter(|flag| !["--help", "--version"].contains(&&**flag));
        let is_missing = |words: &String| !pattern(&format!(r"{words}[^\w-]")).is_match(&docs);
        missing.extend(flags.chain([format!("fedav{command}")]).filter(is_missing));
        seen += 1;
    }
    assert!(seen > 50 && missing.is_empty(), "of {seen} commands, not in the manual: {missing:?}");
}
