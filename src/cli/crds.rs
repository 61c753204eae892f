//! `commgraph crds`: the CustomResourceDefinitions, generated from the Rust types.

use super::output;

#[derive(clap::Args)]
pub struct Args {
    /// Print only this resource's definition
    #[arg(value_parser = ["commgraphs", "podmigrations"])]
    resource: Option<String>,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let documents = crate::api::definitions()
        .iter()
        .filter(|definition| args.resource.as_ref().is_none_or(|plural| *plural == definition.spec.names.plural))
        .map(crate::input::yaml::to_string)
        .collect::<Result<Vec<_>, _>>()?;
    output::print(&documents.join("---\n"))
}
