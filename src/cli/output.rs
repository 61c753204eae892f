//! Prints a command's result as a table, JSON or YAML. Nothing here panics on a closed pipe.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
    sync::atomic::{AtomicUsize, Ordering},
};

use clap::{
    ValueEnum,
    builder::styling::{AnsiColor, Style},
};
use comfy_table::{Table, presets};
use serde::Serialize;

/// The `-o` flag.
#[derive(clap::Args)]
pub struct Output {
    /// How to print the result
    #[arg(short, long, value_enum, default_value_t = Format::Table, value_name = "FORMAT")]
    output: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
    Yaml,
}

impl Output {
    /// Prints `value` as JSON or YAML, or else the text for people that `text` gives.
    pub fn print<T: Serialize>(&self, value: &T, text: impl FnOnce() -> String) -> anyhow::Result<()> {
        print(&match self.output {
            Format::Table => text(),
            Format::Json => serde_json::to_string_pretty(value)?,
            Format::Yaml => super::yaml::to_string(value)?,
        })
    }
}

/// Prints text on standard output, ending in one newline.
pub fn print(text: &str) -> anyhow::Result<()> {
    Ok(writeln!(io::stdout().lock(), "{}", text.trim_end())?)
}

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

/// Lays out rows as kubectl does. Control characters in a cell are shown escaped, so a name cannot drive the terminal.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let escape = |cell: String| -> String {
        cell.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
    };
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows.into_iter().map(|row| row.map(escape)));
    for column in table.column_iter_mut() {
        column.set_padding((0, 3));
    }
    table.trim_fmt()
}
