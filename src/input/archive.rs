//! Reads the files of a tar archive, gzipped or not, one at a time. Nothing is written to disk.

use std::{
    cell::Cell,
    io::{self, Read},
    path::{Path, PathBuf},
};

use flate2::read::MultiGzDecoder;

use super::{folder::HEAD_BYTES, text::is_gzip};

/// The most bytes between two files: a header, a long name and extended attributes. The library holds them in memory.
const MAX_HEADERS: u64 = 1 << 20;

/// How much an archive may hold.
#[derive(Clone, Copy)]
pub struct Limits {
    /// Files, folders and links.
    pub entries: usize,
    /// The bytes of the whole archive, unpacked.
    pub unpacked: u64,
    /// The bytes of the files that are read.
    pub wanted: u64,
}

/// The limits for users' archives.
pub const LIMITS: Limits = Limits { entries: 500_000, unpacked: 4 << 30, wanted: 1 << 30 };

/// An archive that cannot be read to its end.
#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error("the archive is damaged or cut short: {}", .0.to_string().escape_debug())]
    Damaged(#[from] io::Error),
    #[error("the archive has more entries than the limit of {0}")]
    TooMany(usize),
    #[error("the archive unpacks to more than the limit of {} MiB; unpack it yourself, and give the folder", .0 >> 20)]
    TooLarge(u64),
    #[error("the archive's JSON and YAML files are larger than the limit of {} MiB", .0 >> 20)]
    WantedTooLarge(u64),
}

/// Whether the first block, once unpacked, is a tar header.
pub fn is_archive(bytes: &[u8]) -> bool {
    let mut header = [0; 512];
    unpacked(bytes).read_exact(&mut header).is_ok() && header[257..].starts_with(b"ustar")
}

/// Calls `visit` with the path of each regular file, and with its content if it is `wanted` by its path and its first
/// bytes. Links are not followed.
///
/// The inner error is the first that `visit` gave. A file is refused by the size in its header, before it is unpacked.
pub fn read<E>(
    bytes: &[u8],
    limits: Limits,
    wanted: impl Fn(&Path, &[u8]) -> bool,
    mut visit: impl FnMut(PathBuf, Option<Vec<u8>>) -> Result<(), E>,
) -> Result<Result<(), E>, ArchiveError> {
    let (position, end) = (Cell::new(0), Cell::new(MAX_HEADERS));
    let mut archive = tar::Archive::new(BoundedReader { inner: unpacked(bytes), position: &position, end: &end });
    let mut wanted_bytes = 0;
    for (number, entry) in archive.entries()?.enumerate() {
        let mut entry = entry?;
        let (path, size) = (entry.path()?.into_owned(), entry.size());
        if number == limits.entries {
            return Err(ArchiveError::TooMany(limits.entries));
        } else if position.get().saturating_add(size) > limits.unpacked {
            return Err(ArchiveError::TooLarge(limits.unpacked));
        }
        end.set(position.get() + size + MAX_HEADERS);
        if !entry.header().entry_type().is_file() {
            continue;
        }
        let mut head = Vec::new();
        entry.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        let mut content = wanted(&path, &head).then_some(head);
        if let Some(content) = &mut content {
            wanted_bytes += size;
            if wanted_bytes > limits.wanted {
                return Err(ArchiveError::WantedTooLarge(limits.wanted));
            }
            entry.read_to_end(content)?;
            if (content.len() as u64) < size {
                return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
            }
        }
        if let Err(error) = visit(path, content) {
            return Ok(Err(error));
        }
    }
    // The library also stops at the end of the data, where the second of two empty blocks should follow. Reading on
    // checks the gzip checksum too.
    let mut rest = archive.into_inner();
    rest.read_exact(&mut [0; 512])?;
    io::copy(&mut rest, &mut io::sink())?;
    Ok(Ok(()))
}

fn unpacked(bytes: &[u8]) -> Box<dyn Read + '_> {
    if is_gzip(bytes) { Box::new(MultiGzDecoder::new(bytes)) } else { Box::new(bytes) }
}

/// Fails once it has read past `end`, which moves on with each entry.
struct BoundedReader<'a, R> {
    inner: R,
    position: &'a Cell<u64>,
    end: &'a Cell<u64>,
}

impl<R: Read> Read for BoundedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position.get() > self.end.get() {
            return Err(io::Error::other("it has more than 1 MiB that belongs to no file"));
        }
        let length = self.inner.read(buffer)?;
        self.position.set(self.position.get() + length as u64);
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::{Compression, write::GzEncoder};
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    type Files = Vec<(String, Vec<u8>)>;

    fn tar(files: &[(String, Vec<u8>)]) -> Vec<u8> {
        let mut builder = tar::Builder::new(Vec::new());
        for (name, content) in files {
            let mut header = tar::Header::new_gnu();
            header.set_size(content.len() as u64);
            builder.append_data(&mut header, name, &content[..]).unwrap();
        }
        builder.into_inner().unwrap()
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    fn files(bytes: &[u8], limits: Limits) -> Result<Files, String> {
        let mut files = Vec::new();
        let keep = |path: PathBuf, content: Option<Vec<u8>>| {
            files.push((path.display().to_string(), content.unwrap_or_default()));
            Ok::<_, String>(())
        };
        read(bytes, limits, |path, _| path != Path::new("log"), keep).map_err(|error| error.to_string())??;
        Ok(files)
    }

    #[test]
    fn each_limit_is_named() {
        let archive = gzip(&tar(&[("log".to_owned(), vec![0; 3 << 20]), ("a".to_owned(), vec![0; 2 << 20])]));
        for (limits, expected) in [
            (Limits { entries: 1, ..LIMITS }, "more entries than the limit of 1"),
            (Limits { unpacked: 4 << 20, ..LIMITS }, "unpacks to more than the limit of 4 MiB"),
            (Limits { wanted: 1 << 20, ..LIMITS }, "YAML files are larger than the limit of 1 MiB"),
        ] {
            assert!(files(&archive, limits).unwrap_err().contains(expected), "{expected}");
        }
        assert_eq!(files(&archive, Limits { entries: 2, unpacked: 6 << 20, wanted: 2 << 20 }).unwrap().len(), 2);
    }

    #[test]
    fn a_huge_file_is_refused_by_its_header_and_a_huge_name_is_not_held() {
        let mut header = tar::Header::new_gnu();
        header.set_path("log").unwrap();
        header.set_size(1 << 40);
        header.set_cksum();
        assert!(files(header.as_bytes(), LIMITS).unwrap_err().contains("limit of 4096 MiB"));
        let long_name = tar(&[("a".repeat(8 << 20), Vec::new())]);
        assert!(files(&long_name, LIMITS).unwrap_err().contains("belongs to no file"));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(17), failure_persistence: None, cases: 64, ..Default::default()
        })]

        #[test]
        fn files_read_back_and_an_archive_that_is_cut_short_is_refused(
            written in prop::collection::vec(("[a-c]{1,80}(/[a-c]{1,80})?", prop::collection::vec(any::<u8>(), 0..700)), 1..4),
            cut in any::<prop::sample::Index>(),
        ) {
            let plain = tar(&written);
            for bytes in [gzip(&plain), plain] {
                prop_assert!(is_archive(&bytes));
                prop_assert_eq!(&files(&bytes, LIMITS).unwrap(), &written);
                for length in [cut.index(bytes.len()), cut.index(bytes.len()) / 512 * 512] {
                    prop_assert!(files(&bytes[..length], LIMITS).is_err());
                }
            }
        }
    }
}
