//! Any bytes give objects or an error, and cutting out a dump's logs moves no other line.
#![no_main]
#![allow(dead_code)]

include!("manifests.rs");

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    if let Ok(kept) = dump::without_logs(&text) {
        assert!(kept.len() <= text.len() && kept.matches('\n').count() == text.matches('\n').count());
    }
    read(bytes.to_vec());
});
