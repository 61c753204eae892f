//! Warnings and progress, on standard error. Nothing here panics on a closed pipe.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
    sync::atomic::{AtomicUsize, Ordering},
};

use clap::builder::styling::{AnsiColor, Style};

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
    let _ = writeln!(io::stderr(), "{style}{label}:{style:#} {message}");
}

/// A line on standard error that says what is taking time. It shows only on a terminal, and is erased when dropped.
pub struct Progress {
    label: Option<String>,
    percent: AtomicUsize,
}

impl Progress {
    pub fn start(label: impl Display) -> Self {
        let progress =
            Self { label: io::stderr().is_terminal().then(|| label.to_string()), percent: AtomicUsize::new(0) };
        progress.show("...");
        progress
    }

    pub fn advance(&self, done: usize, all: usize) {
        let percent = 100 * done / all.max(1);
        if self.percent.fetch_max(percent, Ordering::Relaxed) < percent {
            self.show(format_args!(": {percent}%"));
        }
    }

    fn show(&self, state: impl Display) {
        if let Some(label) = &self.label {
            // The cursor goes back to the start, so that a warning writes over the line.
            let _ = write!(io::stderr(), "\x1b[K{label}{state}\r");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.label.is_some() {
            let _ = write!(io::stderr(), "\x1b[K");
        }
    }
}
