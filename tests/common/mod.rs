//! Runs the built binary as a user would, but with no kubeconfig within reach.
#![cfg(test)]
#![allow(dead_code, reason = "each test file uses some of this")]

use std::{
    io::Write,
    process::{Command, Stdio},
};

pub struct Outcome {
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

/// The binary with these arguments, which are split at spaces, in the crate's folder.
pub fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_commgraph"));
    command.current_dir(env!("CARGO_MANIFEST_DIR")).env_clear().env("KUBECONFIG", "/nonexistent");
    command.args(arguments.split_whitespace());
    command
}

pub fn commgraph(arguments: &str, stdin: &str) -> Outcome {
    finish(&mut command(arguments), stdin)
}

pub fn finish(command: &mut Command, stdin: &str) -> Outcome {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // A command that fails early does not read its input.
    let _ = child.stdin.take().unwrap().write_all(stdin.as_bytes());
    let output = child.wait_with_output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Outcome { succeeded: output.status.success(), stdout, stderr }
}

impl Outcome {
    /// What a command that must have succeeded printed.
    pub fn text(&self) -> String {
        assert!(self.succeeded, "{}", self.stderr);
        self.stdout.clone()
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    /// What a command that must have failed printed.
    pub fn error(&self) -> &str {
        assert!(!self.succeeded && !self.stderr.contains("panicked"), "{}{}", self.stdout, self.stderr);
        &self.stderr
    }
}
