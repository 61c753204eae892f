//! Tells the manifests in a folder or an archive from the logs, reports and settings that lie beside them.

use std::{
    fs::File,
    io::Read,
    path::{Component, Path, PathBuf},
};

use serde_json::Value;
use walkdir::WalkDir;

/// So much of a file shows whether it opens as a manifest does.
pub const HEAD_BYTES: u64 = 256;

/// The group and the name of a kind that we read.
pub type Kind = (String, String);

/// Every file under `folder`, in order of name, less hidden entries. A link to a folder is not followed.
pub fn files_under(folder: &Path) -> walkdir::Result<Vec<PathBuf>> {
    let entries = WalkDir::new(folder).min_depth(1).sort_by_file_name().into_iter();
    let mut entries: Vec<_> =
        entries.filter_entry(|it| !is_hidden(it.file_name().as_ref())).collect::<Result<_, _>>()?;
    entries.retain(|entry| !entry.file_type().is_dir());
    Ok(entries.into_iter().map(walkdir::DirEntry::into_path).collect())
}

/// The first bytes of a regular file. One that cannot be read has none.
pub fn head(path: &Path) -> Vec<u8> {
    let mut head = Vec::new();
    if path.is_file() {
        let _ = File::open(path).and_then(|file| file.take(HEAD_BYTES).read_to_end(&mut head));
    }
    head
}

/// Whether any part of the path starts with a dot, as the `._` files that macOS adds to an archive do.
pub fn is_hidden(path: &Path) -> bool {
    path.components().any(|part| matches!(part, Component::Normal(name) if name.as_encoded_bytes().starts_with(b".")))
}

/// Whether the file's name says JSON or YAML, gzipped or not, or says nothing and the file opens as a manifest does.
pub fn may_be_manifest(path: &Path, head: &[u8]) -> bool {
    let name = path.to_string_lossy().to_ascii_lowercase();
    let Some(extension) = Path::new(name.trim_end_matches(".gz")).extension() else {
        let head = String::from_utf8_lossy(head);
        let first = head.lines().filter(|line| !line.starts_with('#')).find_map(entry);
        return first.is_some_and(|(_, key, _)| ["apiVersion", "kind", "items"].contains(&key));
    };
    ["json", "yaml", "yml"].iter().any(|known| extension == *known)
}

/// Whether a value was meant as a Kubernetes object, even if it has lost a field. `kinds` are the ones that we read.
pub fn resembles_object(value: &Value, kinds: &[Kind]) -> bool {
    let has = |field| value.get(field).is_some();
    let has_body = has("metadata") || has("items");
    let kind = value["kind"].as_str().map(|kind| kind.strip_suffix("List").unwrap_or(kind));
    let is_known = kind.is_some_and(|kind| kind.is_empty() || kinds.iter().any(|(_, known)| known == kind));
    if has("apiVersion") { has("kind") || has_body } else { is_known && has_body }
}

/// Whether text has a key of a Kubernetes object. If it does and cannot be parsed, it is a damaged manifest.
pub fn has_object_keys(text: &str) -> bool {
    text.starts_with("kind:") || ["apiVersion", "\nkind:", "\"kind\""].iter().any(|key| text.contains(key))
}

/// Whether a manifest that cannot be parsed still shows that none of its objects is of one of `kinds`.
///
/// An object's own `kind` is told from those in its references by being the least indented, but for a `List`'s.
pub fn has_only_other_kinds(text: &str, kinds: &[Kind]) -> bool {
    let mut types: Vec<_> =
        text.lines().filter_map(entry).filter(|(_, key, _)| ["apiVersion", "kind"].contains(key)).collect();
    types.sort_unstable();
    let mut levels = types.chunk_by(|one, other| one.0 == other.0);
    let mut own = levels.next().unwrap_or_default().to_vec();
    if own.iter().any(|(_, _, value)| *value == "List") {
        own.extend(levels.next().unwrap_or_default());
    }
    let values = |wanted| own.iter().filter(move |(_, key, value)| *key == wanted && *value != "List").map(|it| it.2);
    let groups: Vec<_> = values("apiVersion").map(|it| it.rsplit_once('/').map_or("", |(group, _)| group)).collect();
    let may_be = |kind: &str, (group, known): &Kind| {
        // A name may be cut short.
        (known.starts_with(kind) || kind.strip_suffix("List") == Some(known))
            && (groups.is_empty() || groups.contains(&&**group))
    };
    values("kind").next().is_some() && !values("kind").any(|kind| kinds.iter().any(|known| may_be(kind, known)))
}

/// The column, the key and the first word of the value on a line of JSON or YAML.
fn entry(line: &str) -> Option<(usize, &str, &str)> {
    let start = line.trim_start_matches([' ', '\t', '-', '[', '{', '"', '\u{feff}']);
    let (key, value) = start.split_once(':').unwrap_or((start, ""));
    let word = value.split([' ', '"', '\'', ',', '}']).find(|word| !word.is_empty()).unwrap_or_default();
    (!start.is_empty()).then(|| (line.len() - start.len(), key.trim_end_matches('"'), word))
}
