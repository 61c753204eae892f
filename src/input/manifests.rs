//! Kubernetes objects as kubectl, Helm and Kustomize print them.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use serde_json::Value;

use super::{
    cell::shown,
    document::Document,
    text::{self, TextError},
    yaml,
};

/// The most objects in all files together.
const MAX_OBJECTS: usize = 2_000_000;

/// A misspelling of one of these would pass as an unknown kind, and the object would be left out in silence.
const KINDS: [&str; 11] = [
    "CommGraph",
    "DaemonSet",
    "Deployment",
    "List",
    "Namespace",
    "Node",
    "Pod",
    "PodDisruptionBudget",
    "ReplicaSet",
    "Service",
    "StatefulSet",
];

/// One object. Never a list.
#[derive(Clone, Debug, PartialEq)]
pub struct Manifest {
    /// Its file, document and item, for messages.
    pub origin: String,
    /// Its group and version.
    pub api_version: String,
    /// Its kind.
    pub kind: String,
    /// The whole object, with `apiVersion` and `kind` filled in where its list implied them.
    pub value: Value,
}

/// Manifests that cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum ManifestError {
    /// A file gives no text.
    #[error(transparent)]
    Text(#[from] TextError),
    /// A folder cannot be listed.
    #[error("{0}: cannot list the folder: {1}")]
    Folder(PathBuf, io::Error),
    /// A folder has no manifests.
    #[error("{0}: the folder has no .json, .yaml or .yml file")]
    EmptyFolder(PathBuf),
    /// A file is neither JSON nor YAML.
    #[error("{0}: {1}")]
    Syntax(String, String),
    /// A document or item is not a Kubernetes object.
    #[error("{0}: {1}; pass what `kubectl get -o yaml` or `-o json` prints")]
    NotAnObject(String, String),
    /// There are too many objects.
    #[error("{0}: there are more objects than the limit of {MAX_OBJECTS}")]
    TooMany(String),
}

/// Reads every object in `paths`, in order. Each is a file, a folder with its subfolders, or `-` for standard input.
pub fn read(paths: &[PathBuf]) -> Result<Vec<Manifest>, ManifestError> {
    let mut manifests = Vec::new();
    for path in paths {
        let files = if !text::is_stdin(path) && path.is_dir() { files_under(path)? } else { vec![path.clone()] };
        if files.is_empty() {
            return Err(ManifestError::EmptyFolder(path.clone()));
        }
        for file in files {
            let text = text::read(&file)?;
            parse(&text.name, &text.content, &mut manifests)?;
        }
    }
    Ok(manifests)
}

/// Skips hidden entries, and links to folders, which could form a loop.
fn files_under(folder: &Path) -> Result<Vec<PathBuf>, ManifestError> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.map_err(|error| ManifestError::Folder(folder.to_owned(), error))?;
    entries.sort_by_key(fs::DirEntry::file_name);
    let mut files = Vec::new();
    for entry in entries {
        let name = entry.file_name().to_string_lossy().to_ascii_lowercase();
        let is_manifest = [".json", ".yaml", ".yml"].iter().any(|end| name.trim_end_matches(".gz").ends_with(end));
        if name.starts_with('.') {
            continue;
        } else if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            files.extend(files_under(&entry.path())?);
        } else if is_manifest {
            files.push(entry.path());
        }
    }
    Ok(files)
}

fn parse(file: &str, text: &str, manifests: &mut Vec<Manifest>) -> Result<(), ManifestError> {
    let documents = documents(text).map_err(|cause| {
        ManifestError::Syntax(file.to_owned(), cause.replace("recursion limit exceeded", "nested past 128 levels"))
    })?;
    let values: Vec<_> = documents.into_iter().flat_map(|Document(values)| values).collect();
    let several = values.len() > 1;
    (1..).zip(values).try_for_each(|(number, value)| {
        let origin = if several { format!("{file}, document {number}") } else { file.to_owned() };
        flatten(origin, value, manifests)
    })
}

fn documents(text: &str) -> Result<Vec<Document>, String> {
    if !text.trim_start().starts_with(['{', '[']) {
        return yaml::documents(text).map_err(|error| format!("it is not valid YAML: {error}"));
    }
    serde_json::Deserializer::from_str(text).into_iter().collect::<Result<_, _>>().or_else(|error| {
        // YAML may open with a bracket too, but it cannot mend a file that was cut short.
        let as_yaml = if error.is_syntax() { yaml::documents(text).ok() } else { None };
        as_yaml.ok_or_else(|| format!("it is not valid JSON: {error}"))
    })
}

fn flatten(origin: String, mut value: Value, manifests: &mut Vec<Manifest>) -> Result<(), ManifestError> {
    let (api_version, kind) = match type_of(&value) {
        Ok(found) => found,
        Err(cause) => return Err(ManifestError::NotAnObject(origin, cause)),
    };
    let (item_kind, items) = match (kind.strip_suffix("List"), value.get_mut("items")) {
        (Some(item_kind), Some(Value::Array(items))) => (item_kind, std::mem::take(items)),
        (Some(_), Some(Value::Null)) => return Ok(()),
        (Some(""), _) => return Err(ManifestError::NotAnObject(origin, "the List has no items".to_owned())),
        _ if manifests.len() == MAX_OBJECTS => return Err(ManifestError::TooMany(origin)),
        _ => {
            manifests.push(Manifest { origin, api_version, kind, value });
            return Ok(());
        }
    };
    (1..).zip(items).try_for_each(|(number, mut item)| {
        if let Some(fields) = item.as_object_mut().filter(|_| !item_kind.is_empty()) {
            fields.entry("apiVersion").or_insert_with(|| api_version.as_str().into());
            fields.entry("kind").or_insert_with(|| item_kind.into());
        }
        flatten(format!("{origin}, item {number}"), item, manifests)
    })
}

fn type_of(value: &Value) -> Result<(String, String), String> {
    let fields = value.as_object().ok_or("this is not a Kubernetes object")?;
    let field = |name| {
        let text = fields.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
        text.ok_or_else(|| format!("the object has no {name}"))
    };
    let (kind, api_version) = (field("kind")?, field("apiVersion")?);
    if let Some(known) = KINDS.iter().find(|known| **known != kind && known.eq_ignore_ascii_case(kind)) {
        return Err(format!("the kind {} must be written {known}", shown(kind)));
    }
    if !kind.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
        return Err(format!("{} is not the name of a kind", shown(kind)));
    }
    let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"./-".contains(&byte);
    if !api_version.bytes().all(is_allowed) || api_version.ends_with(['.', '/']) {
        return Err(format!("{} is not an apiVersion, such as v1 or apps/v1", shown(api_version)));
    }
    Ok((api_version.to_owned(), kind.to_owned()))
}

#[cfg(test)]
mod tests;
