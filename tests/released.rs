//! Whatever a release has offered is still there. Each folder of `fixtures/released/` records one release, and is never
//! edited afterwards. `e2e/test_released.py` checks the part that needs Helm or a cluster.
#![cfg(test)]

mod common;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use common::{command, commgraph, finish};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

/// Fails with all that `missing` finds to have gone from any release, given that release's folder.
fn assert_none_missing(missing: impl Fn(&Path) -> Vec<String>) {
    for release in entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/released")) {
        let missing = missing(&release);
        assert!(missing.is_empty(), "{} has what this version lacks:\n{}", release.display(), missing.join("\n"));
    }
}

fn read<T: DeserializeOwned>(release: &Path, name: &str) -> T {
    serde_yaml::from_slice(&fs::read(release.join(name)).unwrap()).unwrap()
}

/// `a|b c` gives `a c` and `b c`.
fn alternatives(line: &str) -> Vec<String> {
    line.split_whitespace().fold(vec![String::new()], |starts, word| {
        starts.iter().flat_map(|start| word.split('|').map(move |choice| format!("{start} {choice}"))).collect()
    })
}

#[test]
fn every_command_flag_and_value_is_still_accepted() {
    // Arguments are parsed in order, so a final --help succeeds only if all before it are valid, and runs nothing.
    let refusal = |arguments: String| {
        let outcome = commgraph(&format!("{arguments} --help"), "");
        (!outcome.succeeded).then(|| format!("{arguments}: {}", outcome.stderr.lines().next().unwrap_or_default()))
    };
    assert!(["nothing", "plan --nothing", "plan -o nothing"].iter().all(|bad| refusal(bad.to_string()).is_some()));

    assert_none_missing(|release| {
        let text = fs::read_to_string(release.join("commands.txt")).unwrap();
        let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        lines.flat_map(alternatives).filter_map(refusal).collect()
    });
}

#[test]
fn every_environment_variable_is_still_read() {
    assert_none_missing(|release| {
        let mut missing = Vec::new();
        for (name, variables) in read::<BTreeMap<String, Vec<String>>>(release, "environment.yaml") {
            for variable in variables {
                // The help shows the value of each variable that a flag reads.
                let help = finish(command(&format!("{name} --help")).env(&variable, "found"), "").text();
                missing.extend((!help.contains(&format!("{variable}=found"))).then(|| format!("{name}: {variable}")));
            }
        }
        missing
    });
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Output {
    command: String,
    #[serde(default)]
    needs_sdp: bool,
    fields: String,
}

/// Every field in `value`, in each of the forms `path`, `path:type` and `path=value`.
fn fields(value: &Value, path: &str) -> Vec<String> {
    let (kind, mut found) = match value {
        Value::Object(map) => {
            ("object", map.iter().flat_map(|(key, it)| fields(it, &format!("{path}.{key}"))).collect())
        }
        Value::Array(items) => ("array", items.iter().flat_map(|it| fields(it, &format!("{path}[]"))).collect()),
        Value::String(text) => ("string", vec![format!("{path}={text}")]),
        Value::Number(_) => ("number", Vec::new()),
        Value::Bool(_) => ("boolean", Vec::new()),
        Value::Null => ("null", Vec::new()),
    };
    found.extend([path.to_owned(), format!("{path}:{kind}")]);
    found
}

#[test]
fn every_json_field_is_still_printed() {
    assert_none_missing(|release| {
        let mut missing = Vec::new();
        let outputs: Vec<Output> = read(release, "output.yaml");
        for output in outputs.iter().filter(|output| cfg!(feature = "sdp") || !output.needs_sdp) {
            let mut run = command(&format!("{} -o json", output.command));
            let printed = fields(&finish(run.current_dir(release.join("inputs")), "").json(), "");
            let absent = output.fields.split_whitespace().filter(|field| !printed.iter().any(|it| it == field));
            missing.extend(absent.map(|field| format!("{}: {field}", output.command)));
        }
        missing
    });
}

#[derive(Deserialize)]
struct Holds {
    objects: Value,
    cases: BTreeMap<String, Vec<Value>>,
}

#[test]
fn plan_still_gives_every_reason_and_honours_every_opt_out() {
    assert_none_missing(|release| {
        let (holds, mut missing): (Holds, _) = (read(release, "holds.yaml"), Vec::new());
        for (reason, patch) in holds.cases.iter().flat_map(|(reason, all)| all.iter().map(move |it| (reason, it))) {
            let mut objects = holds.objects.clone();
            json_patch::merge(&mut objects, patch);
            let manifests: Value = objects.as_object().unwrap().values().cloned().collect();
            let plan = commgraph("plan --graph shop -o json -f -", &manifests.to_string()).json();
            if !plan["heldBack"].as_array().unwrap().iter().any(|held| held["reason"] == *reason) {
                missing.push(format!("{reason}, for {patch}"));
            }
        }
        missing
    });
}

/// The lines of Rust under `path`, without comments and unit tests.
fn code(path: &Path) -> Vec<String> {
    if path.file_stem().is_some_and(|stem| stem == "tests" || stem == "testing") {
        Vec::new()
    } else if path.is_dir() {
        entries(path).flat_map(|entry| code(&entry)).collect()
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        let text = fs::read_to_string(path).unwrap();
        let lines = text.lines().take_while(|line| *line != "mod tests {");
        lines.filter(|line| !line.trim_start().starts_with("//")).map(str::to_owned).collect()
    } else {
        Vec::new()
    }
}

/// The name of every variant of a top-level enum, which relies on rustfmt's layout.
fn variants(code: &[String]) -> BTreeSet<&str> {
    let (mut names, mut in_enum) = (BTreeSet::new(), false);
    for line in code {
        match line.strip_prefix("    ") {
            Some(member) if in_enum => names.extend(member.split([',', '(', ' ']).next()),
            None if !line.is_empty() => in_enum = line.split(' ').any(|word| word == "enum"),
            _ => {}
        }
    }
    names
}

/// Most of these reasons take a running operator and a staged failure to provoke, so this searches the source instead.
/// That shows that a reason is still defined, in whichever file, and not that it is still given.
#[test]
fn every_other_reason_is_still_a_string_or_an_enum_variant_in_the_source() {
    let lines = code(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    let (text, variants) = (lines.concat(), variants(&lines));
    let is_defined = |reason: &str| {
        // An Event's reason may be formatted from a prefix and a variant, as in "Move{phase}".
        let formatted = |at| variants.contains(&reason[at..]) && text.contains(&format!("\"{}{{", &reason[..at]));
        variants.contains(reason) || text.contains(&format!("\"{reason}\"")) || (1..reason.len()).any(formatted)
    };

    assert_none_missing(|release| {
        let reasons: BTreeMap<String, Vec<String>> = read(release, "reasons.yaml");
        reasons.into_values().flatten().filter(|reason| !is_defined(reason)).collect()
    });
}
