//! The shape of `src/` that docs/architecture.md describes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::Regex;

/// The table in docs/architecture.md, from the top.
const LAYERS: [&[&str]; 12] = [
    &["cli"],
    &["server"],
    &["dav", "portal", "bridge"],
    &["web"],
    &["auth", "access"],
    &["namespace"],
    &["store"],
    &["federation"],
    &["trust"],
    &["saml"],
    &["state", "config"],
    &["base"],
];
/// A step of a login knows only the steps before it.
const FEDERATION: [&[&str]; 7] = [
    &["report", "browser", "publishing"],
    &["setup"],
    &["verify", "directory"],
    &["login"],
    &["admit"],
    &["discover"],
    &["error"],
];
/// These read the status of other servers' replies.
const HTTP_CLIENTS: [&str; 7] = [
    "store/cloud",
    "store/federated",
    "federation/login",
    "federation/admit/source",
    "federation/admit/services.rs",
    "trust/follower.rs",
    "saml/mdq.rs",
];

static PATH: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\b((?:crate|super)(?:::\w+)*)(?:::\{([^;]*?)\};)?").unwrap());

fn src() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// Each Rust file at or below a path in `src/`, without its unit tests.
fn sources(below: &Path) -> Vec<(PathBuf, String)> {
    let path = src().join(below);
    if path.is_dir() {
        path.read_dir().unwrap().flat_map(|entry| sources(&below.join(entry.unwrap().file_name()))).collect()
    } else if path.extension().unwrap() == "rs" && !path.ends_with("tests.rs") {
        let text = std::fs::read_to_string(path).unwrap();
        vec![(below.into(), text.split("#[cfg(test)]\nmod tests {").next().unwrap().into())]
    } else {
        Vec::new()
    }
}

/// Everything that a file names through `crate` or `super`, as paths from `src/`.
fn imports(file: &Path, text: &str) -> Vec<PathBuf> {
    let module =
        if file.ends_with("mod.rs") { file.parent().unwrap().into() } else { file.with_extension("") };
    let resolve = |path: String| {
        path.split("::").fold(module.clone(), |at: PathBuf, name| match name {
            "crate" => PathBuf::new(),
            "super" => at.parent().unwrap().into(),
            _ => at.join(name),
        })
    };
    let mut paths = Vec::new();
    for found in PATH.captures_iter(text) {
        let names = found.get(2).map_or("", |list| list.as_str()).split(',');
        paths.extend(names.map(|name| resolve(format!("{}::{}", &found[1], name.trim()))));
    }
    paths
}

/// For each file and folder in a folder, the others there that it imports, also by way of `mod.rs`.
fn imports_within(folder: &Path) -> BTreeMap<String, BTreeSet<String>> {
    let first =
        |path: &Path| Some(path.strip_prefix(folder).ok()?.iter().next()?.to_str()?.replace(".rs", ""));
    let root = std::fs::read_to_string(src().join(folder).join("mod.rs")).unwrap_or_default();
    let export = Regex::new(r"\buse (?:self::)?(\w+)::([^;]+);").unwrap();
    let exporter = |name: &str| {
        let lists = |list: &str| list.split([':', '{', '}', ',', ' ', '\n']).any(|listed| listed == name);
        export.captures_iter(&root).find(|found| lists(&found[2])).map(|found| found[1].to_owned())
    };
    let files = sources(folder);
    let mut parts: BTreeMap<_, _> =
        files.iter().map(|(file, _)| (first(file).unwrap(), BTreeSet::new())).collect();
    parts.retain(|part, _| !["mod", "lib", "main"].contains(&part.as_str()));
    for (file, text) in &files {
        let own = first(file).unwrap();
        for name in imports(file, text).iter().filter_map(|path| first(path)) {
            let other = if parts.contains_key(&name) { Some(name) } else { exporter(&name) };
            let other = other.filter(|other| *other != own && parts.contains_key(other));
            parts.entry(own.clone()).and_modify(|imported| imported.extend(other));
        }
    }
    parts
}

fn assert_point_down(folder: &str, layers: &[&[&str]]) {
    let parts = imports_within(Path::new(folder));
    assert_eq!(BTreeSet::from_iter(parts.keys().map(String::as_str)), BTreeSet::from_iter(layers.concat()));
    assert!(parts.values().any(|imported| imported.len() > 2), "the imports were not found: {parts:?}");
    for (depth, layer) in layers.iter().enumerate() {
        let above = layers[..depth].concat();
        for module in *layer {
            for found in &parts[*module] {
                assert!(!above.contains(&found.as_str()), "{module} imports {found}");
            }
        }
    }
}

#[test]
fn imports_point_down() {
    assert_point_down("", &LAYERS);
}

#[test]
fn imports_in_federation_point_to_earlier_steps() {
    assert_point_down("federation", &FEDERATION);
}

#[test]
fn no_parts_of_a_folder_import_each_other() {
    let files = sources(Path::new(""));
    for folder in BTreeSet::from_iter(files.iter().map(|(file, _)| file.parent().unwrap())) {
        let mut left = imports_within(folder);
        while let Some(leaf) = left.keys().find(|part| left[*part].iter().all(|it| !left.contains_key(it))) {
            left.remove(&leaf.clone());
        }
        assert!(left.is_empty(), "there is a cycle in {}: {left:?}", folder.display());
    }
}

#[test]
fn the_layers_below_the_front_ends_choose_no_status() {
    let makes_reply = Regex::new(r"\b(Refusal|axum|dav_server|status_mut|Response::builder)\b").unwrap();
    let names_status = Regex::new(r#"\bStatusCode\b[^"]"#).unwrap();
    for module in LAYERS.iter().skip_while(|layer| **layer != ["web"]).skip(1).copied().flatten() {
        for (file, text) in sources(Path::new(module)) {
            assert!(!makes_reply.is_match(&text), "{} makes a reply", file.display());
            let is_client = HTTP_CLIENTS.iter().any(|client| file.starts_with(client));
            assert!(is_client || !names_status.is_match(&text), "{} names a status", file.display());
        }
    }
}

#[test]
fn the_assessor_waits_for_nothing() {
    for (file, text) in sources(Path::new("federation/admit/assessor")) {
        assert!(!text.contains("async") && !text.contains("Future"), "{} may wait", file.display());
    }
}

#[test]
fn the_files_that_the_architecture_names_exist() {
    let page = std::fs::read_to_string(src().join("../docs/architecture.md")).unwrap();
    let named = Regex::new(r"`((?:\w+/)+(?:\w+\.rs)?)`").unwrap();
    let paths: Vec<_> = named.captures_iter(&page).map(|found| found[1].to_owned()).collect();
    assert!(paths.len() > 20);
    for path in &paths {
        assert!(src().join(path).exists() || src().join("..").join(path).exists(), "there is no {path}");
    }
}
