use std::fs;

use serde_json::json;

use super::*;

fn kinds() -> Vec<Kind> {
    ["Node", "Pod"].map(|kind| (String::new(), kind.to_owned())).into()
}

fn none() -> Manifests {
    Manifests { kinds: kinds(), ..Manifests::default() }
}

fn parsed(text: &str) -> Result<Vec<Manifest>, String> {
    let (mut manifests, file) = (none(), RawFile { name: "f".to_owned(), bytes: text.into() });
    manifests.add_file(file, archive::LIMITS).map_err(|error| error.to_string())?;
    Ok(manifests.objects)
}

#[test]
fn every_way_to_print_two_objects_gives_both() {
    let (node, pod) = (r#"{"apiVersion":"v1","kind":"Node"}"#, r#"{"apiVersion":"v1","kind":"Pod"}"#);
    let list = |kind: &str| format!("apiVersion: v1\nitems:\n- apiVersion: v1\n  kind: {kind}\nkind: List\n");
    for text in [
        format!("{node}\n{pod}"),
        format!("[{node},{pod}]"),
        format!("{node}\n---\n{pod}"),
        format!(r#"{{"apiVersion":"v1","kind":"List","items":[{node},{pod}]}}"#),
        format!(r#"{{"apiVersion":"v1","kind":"NodeList","items":[{{}}]}}{pod}"#),
        format!("---\n# Source: chart/empty.yaml\n---\n{}---\n{}...\n", list("Node"), list("Pod")),
        list("Node") + &list("Pod"),
    ] {
        let values: Vec<_> = parsed(&text).unwrap().into_iter().map(|manifest| manifest.value.to_string()).collect();
        assert_eq!(values, [node, pod], "{text}");
    }
}

#[test]
fn yaml_is_read_as_kubectl_reads_it() {
    let text = "apiVersion: v1\nkind: Pod\nbase: &base {a: 1, b: 1}\nspec:\n  b: 2.0\n  <<: *base\n  80: web\n  \
                defaultMode: 0644\n  items: [{path: p, mode: 0400}]\n  mode: '0400'\n";
    let expected =
        json!({"a": 1, "b": 2, "80": "web", "defaultMode": 420, "items": [{"path": "p", "mode": 256}], "mode": "0400"});
    assert_eq!(parsed(text).unwrap()[0].value["spec"], expected);
}

#[test]
fn a_fault_is_named_with_its_place() {
    let pod = "apiVersion: v1\nkind: Pod\n";
    for (text, expected) in [
        (
            format!("{pod}---\napiVersion: v1\nkind: List\nitems: [{{}}]"),
            "f, document 2, item 1: the object has no kind",
        ),
        ("NAME  READY\nweb-1  1/1\n".to_owned(), "f: this is not a Kubernetes object"),
        ("apiVersion: v1\nkind: pod".to_owned(), "must be written Pod"),
        ("apiVersion: v1\nkind: 'Pod '".to_owned(), "not the name of a kind"),
        ("apiVersion: V1\nkind: Pod".to_owned(), "not an apiVersion"),
        (format!("{pod}kind: Node"), "\"kind\" appears twice"),
        (format!("{pod}a: .nan"), "not a finite number"),
        (format!("{pod}a: b: c"), "at line 3"),
        ("{\"kind\":\n\"Po".to_owned(), "not valid JSON: EOF while parsing a string at line 2"),
    ] {
        let error = parsed(&text).unwrap_err();
        assert!(error.contains(expected), "{text:?} gave {error}");
    }
}

#[test]
fn deep_nesting_and_alias_bombs_are_refused() {
    for text in ["[".repeat(500_000), format!("a: {}", "{a: ".repeat(500_000)), "- ".repeat(5_000)] {
        assert!(parsed(&text).unwrap_err().contains("nested past 128 levels"));
    }
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9));
    let bomb = "a0: &a0 x\n".to_owned() + &(1..12).map(level).collect::<String>();
    assert!(parsed(&bomb).unwrap_err().contains("repetition limit"));
}

#[test]
fn a_folder_gives_its_manifests_in_order_of_name() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(read(&[folder.path().into()], kinds()), Err(ManifestError::EmptyFolder(_))));
    fs::create_dir(folder.path().join("b")).unwrap();
    for (name, kind) in
        [("c.YML", "C"), ("b/b.json", "B"), ("a.yaml", "A"), (".d.yaml", "D"), ("e.txt", "E"), ("f", "F")]
    {
        fs::write(folder.path().join(name), json!({ "apiVersion": "v1", "kind": kind }).to_string()).unwrap();
    }
    let found: Vec<_> =
        read(&[folder.path().into()], kinds()).unwrap().objects.into_iter().map(|manifest| manifest.kind).collect();
    assert_eq!(found, ["A", "B", "C", "F"]);
}

#[test]
fn among_other_files_a_manifest_is_read_a_damaged_one_is_an_error_and_the_rest_are_passed_over() {
    let found =
        |bytes: &[u8]| none().add_found(RawFile { name: "f".to_owned(), bytes: bytes.into() }.decode(99).unwrap()).ok();
    for (text, expected) in [
        (&br#"{"kind": "PodList", "apiVersion": "v1", "items": null}"#[..], Some(true)),
        (br#"["pods is forbidden"]"#, Some(false)),
        (br#"[{"kind": "APIResourceList", "groupVersion": "v1", "resources": [{"kind": "Pod"}]}]"#, Some(false)),
        (br#"[{"name": "check", "involvedObject": {"apiVersion": "v1", "kind": "Pod"}}]"#, Some(false)),
        (b"apiVersion: v2\nname: chart\n", Some(false)),
        (b"Error: connection refused: {\xff", Some(false)),
        (b"", Some(false)),
        (br#"{"kind": "PodList", "apiV"#, None),
        (br#"{"kind": "Pod", "metadata": {}}"#, None),
        (b"apiVersion: v1\nitems:\n- metadata: {name: web}\n", None),
        (b"apiVersion: v1\nkind: Pod\nname: caf\xe9\n", None),
        (b"- apiVersion: longhorn.io/v1\n  kind: Node\n  ip: ***HIDDEN***\n", Some(false)),
        (b"{\n \"kind\": \"EventList\",\n \"items\": [{\n   \"kind\": \"Pod\",\n   \"a\": ***}]}", Some(false)),
        (b"apiVersion: v1\nitems:\n- kind: Event\n  of:\n    kind: Pod\n  a: ***\nkind: List\n", Some(false)),
        (b"apiVersion: v1\nitems:\n- kind: Event\n  a: ***\n- kind: Pod\nkind: List\n", None),
        (b"apiVersion: v1\nitems:\n- owner:\n    kind: Job\n  a: '", None),
        (b"apiVersion: v1\nkind: Pod\nip: ***HIDDEN***\n", None),
    ] {
        assert_eq!(found(text), expected, "{}", String::from_utf8_lossy(text));
    }
}
