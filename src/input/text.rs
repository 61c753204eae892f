//! Opens a file, or standard input, and turns its bytes into text.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use encoding_rs::UTF_8;
use flate2::read::MultiGzDecoder;

/// The most bytes in one file, before and after gzip.
pub const MAX_BYTES: u64 = 1 << 30;

/// A file's content, with no byte-order mark and with `\n` for every line end.
#[derive(Debug)]
pub struct Text {
    /// What to call the file in a message.
    pub name: String,
    pub content: String,
}

/// A file's bytes, on their way to being text.
pub struct RawFile {
    pub name: String,
    pub bytes: Vec<u8>,
}

/// A file that gives no text.
#[derive(Debug, thiserror::Error)]
#[error("{name}: {cause}")]
pub struct TextError {
    name: String,
    cause: TextFault,
}

#[derive(Debug, thiserror::Error)]
enum TextFault {
    #[error("cannot read it: {0}")]
    Io(#[from] io::Error),
    #[error("its gzip data is damaged or cut short: {0}")]
    Gzip(io::Error),
    #[error("it is larger than the limit of {} MiB", .0 >> 20)]
    TooLarge(u64),
    #[error("line {0} is not UTF-8 text; save the file as UTF-8, a workbook as CSV, or unpack a zip archive")]
    NotText(usize),
    #[error("it is empty; check the command or export that wrote it")]
    Empty,
}

/// Reads `path`, or standard input for `-`.
pub fn read(path: &Path) -> Result<Text, TextError> {
    RawFile::open(path)?.decode(MAX_BYTES)?.checked()
}

impl RawFile {
    /// Reads `path`, or standard input for `-`, as it is.
    pub fn open(path: &Path) -> Result<Self, TextError> {
        let name = if is_stdin(path) { "standard input".to_owned() } else { path.display().to_string() };
        match load(path) {
            Ok(bytes) => Ok(Self { name, bytes }),
            Err(cause) => Err(TextError { name, cause }),
        }
    }

    /// Undoes gzip, up to `limit` bytes, and decodes UTF-8 or what a byte-order mark names. Bytes that are not text
    /// become U+FFFD, since a dump's logs may hold any.
    pub fn decode(self, limit: u64) -> Result<Text, TextError> {
        let Self { name, mut bytes } = self;
        if is_gzip(&bytes) {
            let unpacked = read_up_to(MultiGzDecoder::new(&bytes[..]), limit, TextFault::Gzip);
            bytes = unpacked.map_err(|cause| TextError { name: name.clone(), cause })?;
        }
        // Files joined with `cat` have a mark at the start of each part.
        let content = UTF_8.decode(&bytes).0.replace('\u{feff}', "");
        drop(bytes);
        let content = if content.contains('\r') { content.replace("\r\n", "\n").replace('\r', "\n") } else { content };
        Ok(Text { name, content })
    }
}

impl Text {
    /// Fails if it is empty, or if some of it was not text.
    pub fn checked(self) -> Result<Self, TextError> {
        let cause = match self.content.find('\0').or_else(|| self.content.find(char::REPLACEMENT_CHARACTER)) {
            Some(at) => TextFault::NotText(1 + self.content[..at].matches('\n').count()),
            None if self.content.trim().is_empty() => TextFault::Empty,
            None => return Ok(self),
        };
        Err(TextError { name: self.name, cause })
    }
}

pub fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x1f\x8b")
}

/// Whether `path` stands for standard input.
pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

fn load(path: &Path) -> Result<Vec<u8>, TextFault> {
    if is_stdin(path) {
        return read_up_to(io::stdin().lock(), MAX_BYTES, TextFault::Io);
    }
    let file = File::open(path)?;
    if file.metadata()?.len() > MAX_BYTES {
        return Err(TextFault::TooLarge(MAX_BYTES));
    }
    read_up_to(file, MAX_BYTES, TextFault::Io)
}

fn read_up_to(reader: impl Read, limit: u64, failed: fn(io::Error) -> TextFault) -> Result<Vec<u8>, TextFault> {
    let mut bytes = Vec::new();
    reader.take(limit + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > limit { Err(TextFault::TooLarge(limit)) } else { Ok(bytes) }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::{Compression, write::GzEncoder};

    use super::*;

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    fn text(bytes: &[u8]) -> Result<String, TextError> {
        Ok(RawFile { name: "f".to_owned(), bytes: bytes.into() }.decode(1 << 20)?.checked()?.content)
    }

    fn refusal(bytes: &[u8]) -> String {
        text(bytes).unwrap_err().to_string()
    }

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        for marked in ["\u{feff}a,é\nb\n", "\u{feff}a,é\r\nb\r\n", "\u{feff}a,é\r\u{feff}b\n"] {
            for bytes in [marked.into(), little(marked), big(marked), gzip(marked.as_bytes()), gzip(&little(marked))] {
                assert_eq!(text(&bytes).unwrap(), "a,é\nb\n");
            }
        }
    }

    #[test]
    fn what_is_not_text_is_refused_with_its_cause() {
        assert!(refusal(b"a\nb\ncaf\xe9\n").contains("line 3 is not UTF-8"));
        assert!(refusal(b"a\0b\0").contains("line 1 is not UTF-8"));
        assert!(refusal(b"PK\x03\x04\x14\0").contains("a workbook as CSV"));
        assert!(refusal(b" \r\n").contains("empty"));
        assert!(refusal(&gzip(b"some text")[..14]).contains("cut short"));
    }

    #[test]
    fn gzip_is_unpacked_no_further_than_the_limit() {
        assert!(refusal(&gzip(&vec![b'a'; (1 << 20) + 1])).contains("limit of 1 MiB"));
    }
}
