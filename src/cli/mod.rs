//! The command line: one file for each command, which parses its flags and prints its result.

mod crds;

mod edges;

mod graph_flags;
mod live;
mod operator;
mod output;
mod plan;
mod simulate;
mod situation;

mod sources;

use std::{io, process::ExitCode};

use clap::{Parser, Subcommand};

/// Co-locates Kubernetes pods that talk a lot, when the traffic saved repays the move.
#[derive(Parser)]
#[command(name = "commgraph", version, max_term_width = 120)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Print the moves worth making, and what holds the other pods back. Changes nothing
    Plan(plan::Args),
    /// Replay a trace of traffic, and print what an algorithm would have cost
    Simulate(simulate::Args),
    /// Run the controller and the webhook
    Operator(operator::Args),
    /// Stop the operator, lift its gates and restore released pods, before it is uninstalled
    Cleanup(operator::Release),
    /// Print the edges that a source of traffic gives, to check it before trusting it
    Edges(edges::Args),
    /// Print the CustomResourceDefinitions
    Crds(crds::Args),
}

/// Runs the command that the process's arguments name, and reports any error on standard error.
pub fn run() -> ExitCode {
    install_crypto();
    let result = match Cli::parse().command {
        Command::Plan(args) => plan::run(&args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Operator(args) => operator::run(args),
        Command::Cleanup(release) => operator::clean_up(&release),
        Command::Edges(args) => edges::run(&args),
        Command::Crds(args) => crds::run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever closed the pipe has all that they wanted.
        Err(error) if error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            output::notice("error", format_args!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

/// kube and rcgen are built on ring, so every TLS connection uses it.
#[allow(deprecated)]
fn install_crypto() {
    // This fails only if a provider is installed already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// Runs a command's asynchronous part.
fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    // The number of threads is fixed: a node's core count says nothing of what this process may use.
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}
