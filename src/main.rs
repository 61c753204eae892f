//! The `commgraph` binary.

fn main() -> std::process::ExitCode {
    commgraph::run()
}
