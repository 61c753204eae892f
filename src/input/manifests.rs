//! Kubernetes objects as kubectl, Helm and Kustomize print them, and as dumps and support bundles hold them.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{
    archive::{self, ArchiveError, Limits},
    cell::shown,
    document::Document,
    dump,
    folder::{self, Kind},
    text::{self, MAX_BYTES, RawFile, Text, TextError},
    yaml,
};

/// The most objects in all files together.
const MAX_OBJECTS: usize = 2_000_000;

/// One object. Never a list.
#[derive(Clone, Debug, PartialEq)]
pub struct Manifest {
    /// Its file, document and item, for messages.
    pub origin: String,
    pub api_version: String,
    pub kind: String,
    /// The whole object, with `apiVersion` and `kind` filled in where its list implied them.
    pub value: Value,
}

/// What the files hold.
#[derive(Debug, Default)]
pub struct Manifests {
    /// The kinds that matter. An object of one of these is never left out in silence, however it is damaged.
    pub kinds: Vec<Kind>,
    /// Every object, in order.
    pub objects: Vec<Manifest>,
    /// The files in folders and archives that are not manifests, or are damaged ones of other kinds.
    pub passed_over: usize,
    /// The names of those that are empty and named as JSON or YAML, and so may be manifests that were never written.
    pub empty: Vec<String>,
}

/// Manifests that cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum ManifestError {
    #[error(transparent)]
    Text(#[from] TextError),
    #[error("cannot list a folder: {0}")]
    Folder(walkdir::Error),
    #[error("{0}: it has no JSON or YAML file with a Kubernetes object in it")]
    EmptyFolder(String),
    #[error("{0}: {1}")]
    Archive(String, ArchiveError),
    #[error("{0}: {1}")]
    Syntax(String, String),
    /// A document or item is not a Kubernetes object.
    #[error("{0}: {1}; pass what `kubectl get -o yaml` or `-o json` prints")]
    NotAnObject(String, String),
    #[error("{0}: there are more objects than the limit of {MAX_OBJECTS}")]
    TooMany(String),
}

/// Reads every object in `paths`. Each is a file, a tree of folders, a tar archive, or `-` for standard input.
pub fn read(paths: &[PathBuf], kinds: Vec<Kind>) -> Result<Manifests, ManifestError> {
    let mut manifests = Manifests { kinds, ..Manifests::default() };
    for path in paths {
        if !text::is_stdin(path) && path.is_dir() {
            manifests.add_folder(path)?;
        } else {
            manifests.add_file(RawFile::open(path)?, archive::LIMITS)?;
        }
    }
    Ok(manifests)
}

impl Manifests {
    /// Adds a file that the user has named: an archive, or nothing but manifests and the logs of a dump.
    pub fn add_file(&mut self, file: RawFile, limits: Limits) -> Result<(), ManifestError> {
        if archive::is_archive(&file.bytes) {
            return self.add_archive(file, limits);
        }
        self.add_text(&file.decode(limits.wanted)?, |_, _| true).map(drop)
    }

    fn add_folder(&mut self, path: &Path) -> Result<(), ManifestError> {
        let before = self.objects.len();
        for file in folder::files_under(path).map_err(ManifestError::Folder)? {
            let is_manifest = folder::may_be_manifest(&file, &folder::head(&file))
                && self.add_found(RawFile::open(&file)?.decode(MAX_BYTES)?)?;
            self.passed_over += usize::from(!is_manifest);
        }
        if self.objects.len() > before { Ok(()) } else { Err(ManifestError::EmptyFolder(path.display().to_string())) }
    }

    fn add_archive(&mut self, RawFile { name, bytes }: RawFile, limits: Limits) -> Result<(), ManifestError> {
        let (before, mut unpacked) = (self.objects.len(), 0);
        let visit = |path: PathBuf, content: Option<Vec<u8>>| {
            let Some(bytes) = content else {
                self.passed_over += usize::from(!folder::is_hidden(&path));
                return Ok(());
            };
            let path: String = path.to_string_lossy().escape_debug().take(300).collect();
            let file = RawFile { name: format!("{name}: {path}"), bytes }.decode(limits.wanted)?;
            // A file within the archive may be gzipped again.
            unpacked += file.content.len() as u64;
            if unpacked > limits.wanted {
                return Err(ManifestError::Archive(name.clone(), ArchiveError::WantedTooLarge(limits.wanted)));
            }
            self.passed_over += usize::from(!self.add_found(file)?);
            Ok(())
        };
        let wanted = |path: &Path, head: &[u8]| folder::may_be_manifest(path, head) && !folder::is_hidden(path);
        archive::read(&bytes, limits, wanted, visit).map_err(|error| ManifestError::Archive(name.clone(), error))??;
        if self.objects.len() > before { Ok(()) } else { Err(ManifestError::EmptyFolder(name)) }
    }

    /// Adds the objects of a file that was found among others, and says whether it is a manifest.
    fn add_found(&mut self, file: Text) -> Result<bool, ManifestError> {
        if !folder::has_object_keys(&file.content) {
            self.empty.extend(Some(file.name).filter(|_| file.content.trim().is_empty()));
            return Ok(false);
        }
        match self.add_text(&file, folder::resembles_object) {
            // A support bundle's redactor writes over values with no regard for the syntax.
            Err(_) if folder::has_only_other_kinds(&file.content, &self.kinds) => Ok(false),
            added => added,
        }
    }

    /// Adds the documents that are `wanted`, and says whether any is.
    fn add_text(&mut self, file: &Text, wanted: fn(&Value, &[Kind]) -> bool) -> Result<bool, ManifestError> {
        let values = parse(file)?;
        let (name, several, mut found) = (&file.name, values.len() > 1, false);
        for (number, value) in (1..).zip(values).filter(|(_, value)| wanted(value, &self.kinds)) {
            let origin = if several { format!("{name}, document {number}") } else { name.clone() };
            flatten(origin, value, &self.kinds, &mut self.objects)?;
            found = true;
        }
        Ok(found)
    }
}

/// The values of the file's documents.
fn parse(file: &Text) -> Result<Vec<Value>, ManifestError> {
    let syntax = |cause: String| ManifestError::Syntax(file.name.clone(), cause);
    let content = dump::without_logs(&file.content).map_err(|error| syntax(error.to_string()))?;
    let documents = documents(&Text { name: file.name.clone(), content }.checked()?.content)
        .map_err(|cause| syntax(cause.replace("recursion limit exceeded", "nested past 128 levels")))?;
    Ok(documents.into_iter().flat_map(|Document(values)| values).collect())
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

fn flatten(
    origin: String,
    mut value: Value,
    kinds: &[Kind],
    manifests: &mut Vec<Manifest>,
) -> Result<(), ManifestError> {
    let (api_version, kind) = match type_of(&value, kinds) {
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
        flatten(format!("{origin}, item {number}"), item, kinds, manifests)
    })
}

fn type_of(value: &Value, kinds: &[Kind]) -> Result<(String, String), String> {
    let fields = value.as_object().ok_or("this is not a Kubernetes object")?;
    let field = |name| {
        let text = fields.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
        text.ok_or_else(|| format!("the object has no {name}"))
    };
    let (kind, api_version) = (field("kind")?, field("apiVersion")?);
    // A misspelling would pass as an unknown kind.
    let mut known = kinds.iter().map(|(_, kind)| &**kind).chain(["List"]);
    if let Some(known) = known.find(|known| *known != kind && known.eq_ignore_ascii_case(kind)) {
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
