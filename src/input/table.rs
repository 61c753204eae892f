//! Finds the wanted columns in a table as a spreadsheet saves it, and hands over its rows.

use csv::{ReaderBuilder, StringRecord};

/// How far down the header may be, below titles and notes.
const HEADER_LINES: usize = 100;

const SEPARATORS: [u8; 4] = *b",;\t|";

/// The names that one column may have, the usual one first.
pub type Column = &'static [&'static str];

/// A fault in a table.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct TableError {
    /// The line, from 1.
    pub line: u64,
    /// What is wrong there, and how to mend it.
    pub cause: String,
}

/// The wanted cells of one row, trimmed. None is empty.
pub struct Row<'a, const N: usize> {
    /// The line on which it starts, from 1.
    pub line: u64,
    /// Its cells, in the order in which the columns were asked for.
    pub cells: [&'a str; N],
    /// Whether the table has semicolons, as it does where 1.500 means fifteen hundred.
    pub semicolons: bool,
}

struct Header<const N: usize> {
    offset: usize,
    line: u64,
    separator: u8,
    names: Vec<String>,
    positions: [usize; N],
}

/// Calls `visit` for each row of data. `text` has `\n` for its line ends. An error of `visit` is given its line.
pub fn for_each_row<const N: usize>(
    text: &str,
    columns: [Column; N],
    mut visit: impl FnMut(Row<'_, N>) -> Result<(), String>,
) -> Result<(), TableError> {
    let header = find_header(text, columns)?;
    let body = &text.as_bytes()[header.offset..];
    let mut reader = csv_reader(body, header.separator);
    let mut record = StringRecord::new();
    let mut rows = 0_u64;
    loop {
        let start = reader.position().byte() as usize;
        let blank_lines = body[start..].iter().take_while(|byte| **byte == b'\n').count();
        let line = header.line + reader.position().line() - 1 + blank_lines as u64;
        let at_line = |cause| TableError { line, cause };
        if !reader.read_record(&mut record).map_err(|error| at_line(error.to_string()))? {
            break;
        }
        if reader.position().byte() as usize == body.len() && swallows_lines(&body[start..], &record) {
            return Err(at_line("a quotation mark opens here and never closes".to_owned()));
        }
        if !header.is_filler(&record) {
            let cells = header.cells(&record).map_err(at_line)?;
            visit(Row { line, cells, semicolons: header.separator == b';' }).map_err(at_line)?;
            rows += 1;
        }
    }
    match rows {
        0 => Err(TableError { line: header.line, cause: "there are no rows below the header".to_owned() }),
        _ => Ok(()),
    }
}

fn csv_reader(bytes: &[u8], separator: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(bytes)
}

fn swallows_lines(raw: &[u8], record: &StringRecord) -> bool {
    record.as_slice().contains('\n') && raw.iter().filter(|byte| **byte == b'"').count() % 2 == 1
}

/// A space before an opening quote keeps the CSV reader from seeing it as one.
fn trim(cell: &str) -> &str {
    let cell = cell.trim();
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(cell, str::trim)
}

fn find_header<const N: usize>(text: &str, columns: [Column; N]) -> Result<Header<N>, TableError> {
    let mut nearest = (1, [None; N]);
    let mut offset = 0;
    for (line, content) in (1..).zip(text.split_inclusive('\n').take(HEADER_LINES)) {
        // A CSV reader is costly to build, so only a line that could be the header gets one.
        let lower = content.to_ascii_lowercase();
        let is_likely = columns.iter().copied().flatten().any(|name| lower.contains(name));
        for separator in SEPARATORS.into_iter().filter(|it| is_likely && (*it == b',' || lower.contains(*it as char))) {
            let names = names_in(content, separator);
            let found = columns.map(|column| column.iter().find_map(|name| names.iter().position(|it| it == name)));
            if found.iter().all(Option::is_some) {
                let positions = found.map(Option::unwrap_or_default);
                return Header { offset, line, separator, names, positions }.unambiguous();
            }
            if found.iter().flatten().count() > nearest.1.iter().flatten().count() {
                nearest = (line, found);
            }
        }
        offset += content.len();
    }
    let wanted = columns.map(|column| column[0]).join(",");
    let missing: Vec<_> = columns.iter().zip(nearest.1).filter(|(_, at)| at.is_none()).map(|(it, _)| it[0]).collect();
    let cause = if missing.len() == N {
        format!("there is no header; add the line {wanted} above the rows")
    } else {
        format!("the header has no column {}; it needs {wanted}", missing.join(" and no column "))
    };
    Err(TableError { line: nearest.0, cause })
}

fn names_in(line: &str, separator: u8) -> Vec<String> {
    let record = csv_reader(line.as_bytes(), separator).into_records().next().and_then(Result::ok);
    record.iter().flatten().map(|name| trim(name).to_ascii_lowercase()).collect()
}

impl<const N: usize> Header<N> {
    fn unambiguous(mut self) -> Result<Self, TableError> {
        while self.names.last().is_some_and(String::is_empty) {
            self.names.pop();
        }
        let mut wanted = self.positions.iter().map(|position| &self.names[*position]);
        match wanted.find(|name| self.names.iter().filter(|other| other == name).count() > 1) {
            Some(name) => Err(TableError { line: self.line, cause: format!("two columns are named {name}") }),
            None => Ok(self),
        }
    }

    /// Blank rows, comments, and the header itself, which joined files repeat.
    fn is_filler(&self, record: &StringRecord) -> bool {
        let is_name = |at: &usize| record.get(*at).is_some_and(|it| trim(it).eq_ignore_ascii_case(&self.names[*at]));
        // A full row that begins `#7,` may be data, so it is read as such.
        let is_short = record.len() < self.names.len();
        let is_remark = || record[0].starts_with("# ") || record[0].starts_with('#') && is_short;
        record.iter().all(|cell| trim(cell).is_empty()) || self.positions.iter().all(is_name) || is_remark()
    }

    fn cells<'a>(&self, record: &'a StringRecord) -> Result<[&'a str; N], String> {
        if record.iter().skip(self.names.len()).any(|cell| !trim(cell).is_empty()) {
            return Err(format!(
                "the row has {} cells and the header {}; write numbers with no {:?} in them, and put quotes around \
                 text that has one",
                record.len(),
                self.names.len(),
                char::from(self.separator),
            ));
        }
        let cells = self.positions.map(|position| record.get(position).map_or("", trim));
        match cells.iter().position(|cell| cell.is_empty()) {
            Some(empty) => Err(format!("{} is empty; fill it in or remove the row", self.names[self.positions[empty]])),
            None => Ok(cells),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(text: &str) -> Result<Vec<(u64, String)>, String> {
        let mut rows = Vec::new();
        let visit = |row: Row<'_, 2>| {
            rows.push((row.line, row.cells.join(">")));
            Ok(())
        };
        for_each_row(text, [&["pod", "name"], &["node"]], visit).map_err(|error| error.to_string())?;
        Ok(rows)
    }

    #[test]
    fn rows_keep_their_lines_through_titles_blanks_and_repeated_headers() {
        let text = "sep=;\nPods by node\n\n Node ;Note;POD;\n\n\nn1;\"two\nlines\";a;\n;;;\nnode;note;pod\nn2;; \"b\"\n# the end";
        assert_eq!(rows(text).unwrap(), [(7, "a>n1".to_owned()), (11, "b>n2".to_owned())]);
    }

    #[test]
    fn a_comment_may_hold_the_separator() {
        assert_eq!(rows("pod,node\n# saved on Monday, by hand\n#7,n1").unwrap(), [(3, "#7>n1".to_owned())]);
    }

    #[test]
    fn the_usual_name_of_a_column_wins_over_another() {
        assert_eq!(rows("name,pod,node\nx,a,n1").unwrap(), [(2, "a>n1".to_owned())]);
    }

    #[test]
    fn a_table_that_could_be_misread_is_refused_at_its_line() {
        for (text, expected) in [
            ("a,n1\n", "line 1: there is no header; add the line pod,node"),
            ("Title\npod,zone\na,z\n", "line 2: the header has no column node"),
            ("pod,node,Node\na,b,c\n", "line 1: two columns are named node"),
            ("pod,node\n", "line 1: there are no rows"),
            ("pod,node\na,n1\n\nb\n", "line 4: node is empty"),
            ("pod,node,\na,n,1\n", "line 2: the row has 3 cells and the header 2"),
            ("pod,node,note\na,n1,\"oops\nb,n2,\n", "line 2: a quotation mark opens"),
        ] {
            let error = rows(text).unwrap_err();
            assert!(error.starts_with(expected), "{text:?} gave {error}");
        }
    }
}
