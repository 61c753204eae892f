//! Warnings and progress, on standard error. Nothing here panics on a closed pipe.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
    sync::LazyLock,
};

use clap::builder::styling::{AnsiColor, Style};
use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

/// Every line of progress, so that a warning can be printed above them.
static LINES: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Prints a warning on standard error.
pub fn warn(message: impl Display) {
    notice("warning", message);
}

/// Prints a labelled line on standard error, in colour only on a terminal.
pub fn notice(label: &str, message: impl Display) {
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let hue = if label == "error" { AnsiColor::Red } else { AnsiColor::Yellow };
    let style = if colour { hue.on_default().bold() } else { Style::new() };
    // With standard error closed there is nobody to tell.
    let _ = LINES.suspend(|| writeln!(io::stderr(), "{style}{label}:{style:#} {message}"));
}

/// A line on standard error that says what is taking time. It shows only on a terminal, and is erased when dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn start(label: impl Display) -> Self {
        let style = ProgressStyle::with_template("{prefix}{msg}").expect("the template is well formed");
        let line = LINES.add(ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear));
        line.set_prefix(label.to_string());
        line.set_message("...");
        Self(line)
    }

    pub fn advance(&self, done: usize, all: usize) {
        self.0.set_message(format!(": {}%", 100 * done / all.max(1)));
    }
}
