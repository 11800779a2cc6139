use std::path::Path;

/// The table in docs/architecture.md, from the top.
const LAYERS: [&[&str]; 9] = [
    &["cli"],
    &["server"],
    &["dav", "portal", "bridge"],
    &["auth", "access"],
    &["namespace"],
    &["store"],
    &["federation"],
    &["state", "config"],
    &["base"],
];

fn source_below(folder: &Path) -> String {
    let read =
        |path: &Path| if path.is_dir() { source_below(path) } else { std::fs::read_to_string(path).unwrap() };
    std::fs::read_dir(folder).unwrap().map(|entry| read(&entry.unwrap().path())).collect()
}

#[test]
fn imports_point_down() {
    let import = regex::Regex::new(r"\bcrate::(\w+)").unwrap();
    for (depth, layer) in LAYERS.iter().enumerate() {
        let above = LAYERS[..depth].concat();
        for module in *layer {
            let source = source_below(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module));
            for found in import.captures_iter(&source) {
                assert!(!above.contains(&&found[1]), "{module} imports {}", &found[1]);
            }
        }
    }
}
