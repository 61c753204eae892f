//! The CommGraph that a command's flags stood in for, ready to apply.

use serde_json::{Value, json};

use crate::api::comm_graph::CommGraphSpec;

/// The name that such a graph is given: its namespace's, if it has just one.
pub fn name(spec: &CommGraphSpec) -> &str {
    if let [namespace] = &spec.namespaces[..] { namespace } else { "first" }
}

/// A manifest in `Recommend` mode, with only the fields that differ from their defaults.
pub fn manifest(spec: &CommGraphSpec) -> Value {
    let mut fields = json!(spec);
    drop_defaults(&mut fields, &json!(CommGraphSpec::with_alpha(1.0)));
    fields["mode"] = json!(spec.mode);
    fields["alpha"] = if spec.alpha.fract() == 0.0 { json!(spec.alpha as u64) } else { json!(spec.alpha) };
    json!({ "apiVersion": "commgraph.dev/v1alpha1", "kind": "CommGraph", "metadata": { "name": name(spec) }, "spec": fields })
}

/// A command that applies a manifest. The quoted delimiter keeps the shell out of the text.
pub fn apply_command(manifest: &Value) -> anyhow::Result<String> {
    Ok(format!("kubectl apply -f - <<'YAML'\n{}\nYAML", crate::input::yaml::to_string(manifest)?.trim_end()))
}

/// A command that sets a graph's α.
pub fn patch_command(graph: &str, alpha: f64) -> String {
    let plain = !graph.starts_with('-') && graph.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c));
    let graph = if plain { graph.to_owned() } else { format!("'{}'", graph.replace('\'', r"'\''")) };
    format!(r#"kubectl patch commgraph {graph} --type merge -p '{{"spec": {{"alpha": {alpha}}}}}'"#)
}

fn drop_defaults(value: &mut Value, defaults: &Value) {
    if let Some(fields) = value.as_object_mut() {
        fields.retain(|name, field| *field != defaults[name]);
        fields.iter_mut().for_each(|(name, field)| drop_defaults(field, &defaults[name]));
    }
}
