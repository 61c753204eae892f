//! No folders of `src/` import each other in a circle, at any depth.
#![cfg(test)]

use std::{collections::BTreeSet, fs, path::Path};

type Module = Vec<String>;

/// The modules that a file's top-level `use` items name, in full.
fn imports(module: &[String], source: &str) -> Vec<Module> {
    let items = source.split("\nuse ").skip(1).chain(source.split("\npub use ").skip(1));
    let mut found = Vec::new();
    for item in items.filter_map(|rest| rest.split_inclusive(';').next()) {
        let (mut path, mut open) = (Module::new(), vec![0]);
        for token in item.split_inclusive([':', '{', '}', ',', ';']) {
            let (name, end) = token.split_at(token.len() - 1);
            path.extend(Some(name.trim().to_owned()).filter(|name| !name.is_empty()));
            match end {
                ":" => continue,
                "{" => open.push(path.len()),
                _ => found.push(path.clone()),
            }
            if end == "}" {
                open.pop();
            }
            path.truncate(*open.last().unwrap());
        }
    }
    let absolute = |path: Module| {
        let up = path.iter().take_while(|name| *name == "super").count();
        match path.first()?.as_str() {
            "crate" => Some(path[1..].to_vec()),
            "self" => Some([module, &path[1..]].concat()),
            "super" => Some([&module[..module.len() - up], &path[up..]].concat()),
            _ => None,
        }
    };
    found.into_iter().filter_map(absolute).collect()
}

/// Each pair of sibling folders under `path` of which the first imports the second.
fn dependencies(path: &Path, module: &[String], found: &mut BTreeSet<(String, String)>) {
    for entry in fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()) {
        let name = entry.file_stem().unwrap().to_str().unwrap().to_owned();
        let own = if name == "mod" { module.to_vec() } else { [module, std::slice::from_ref(&name)].concat() };
        if name.starts_with("test") {
            continue;
        } else if entry.is_dir() {
            dependencies(&entry, &own, found);
        } else if entry.extension().is_some_and(|extension| extension == "rs") {
            for other in imports(&own, &fs::read_to_string(&entry).unwrap()) {
                let Some(depth) = own.iter().zip(&other).position(|(a, b)| a != b) else { continue };
                let pair = [&own, &other].map(|module| module[..=depth].join("/"));
                if pair.iter().all(|folder| Path::new("src").join(folder).join("mod.rs").exists()) {
                    found.insert(pair.into());
                }
            }
        }
    }
}

/// What is left once every folder that imports none of the others has been taken away, again and again.
fn circles(mut edges: BTreeSet<(String, String)>) -> BTreeSet<(String, String)> {
    loop {
        let (before, importers): (_, BTreeSet<_>) = (edges.len(), edges.iter().map(|edge| edge.0.clone()).collect());
        edges.retain(|(_, imported)| importers.contains(imported));
        if edges.len() == before {
            return edges;
        }
    }
}

#[test]
fn no_folders_import_each_other_in_a_circle() {
    let mut edges = BTreeSet::new();
    dependencies(Path::new("src"), &[], &mut edges);
    assert!(edges.contains(&("cluster/cache".to_owned(), "cluster/objects".to_owned())), "{edges:?}");
    assert_eq!(circles(edges.clone()), BTreeSet::new());

    edges.insert(("api".to_owned(), "operator".to_owned()));
    assert_ne!(circles(edges), BTreeSet::new());
}
