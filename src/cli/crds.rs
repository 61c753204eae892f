//! `commgraph crds`: the CustomResourceDefinitions, generated from the Rust types.

use serde_json::json;

use super::{output, yaml};

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  commgraph crds | kubectl apply --server-side -f -")]
pub struct CrdsArgs {
    /// Print only this resource's definition
    #[arg(value_parser = ["commgraphs", "podmigrations"])]
    resource: Option<String>,
    /// How to print them: as YAML documents, or as one JSON List
    #[arg(short, long, value_name = "FORMAT", value_parser = ["yaml", "json"], default_value = "yaml")]
    output: String,
}

pub fn run(args: &CrdsArgs) -> anyhow::Result<()> {
    let all = crate::api::definitions();
    let chosen = all.iter().filter(|it| args.resource.as_ref().is_none_or(|plural| *plural == it.spec.names.plural));
    output::print(&if args.output == "json" {
        format!("{:#}", json!({ "apiVersion": "v1", "kind": "List", "items": chosen.collect::<Vec<_>>() }))
    } else {
        chosen.map(yaml::to_string).collect::<Result<Vec<_>, _>>()?.join("---\n")
    })
}
