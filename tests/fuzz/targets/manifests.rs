// What the `archive` and `dump` targets share.

#[path = "../../../src/input/archive.rs"]
mod archive;
#[path = "../../../src/input/cell.rs"]
mod cell;
#[path = "../../../src/input/document.rs"]
mod document;
#[path = "../../../src/input/dump.rs"]
mod dump;
#[path = "../../../src/input/folder.rs"]
mod folder;
#[path = "../../../src/input/manifests.rs"]
mod manifests;
#[path = "../../../src/input/text.rs"]
mod text;
#[path = "../../../src/input/yaml.rs"]
mod yaml;

/// Reads the bytes as `plan -f` would, within limits that a small input can pass.
fn read(bytes: Vec<u8>) {
    let limits = archive::Limits { entries: 8, unpacked: 1 << 16, wanted: 1 << 14 };
    let mut found = manifests::Manifests { kinds: vec![(String::new(), "Pod".to_owned())], ..Default::default() };
    if found.add_file(text::RawFile { name: "f".to_owned(), bytes }, limits).is_ok() {
        assert!(found.passed_over <= limits.entries);
        assert!(found.objects.iter().all(|it| it.value["kind"] == it.kind && it.value["apiVersion"] == it.api_version));
    }
}
