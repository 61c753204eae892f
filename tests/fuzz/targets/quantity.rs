//! A quantity is never negative, and its thousandths round up to its units.
#![no_main]

#[path = "../../../src/api/quantity.rs"]
mod quantity;

libfuzzer_sys::fuzz_target!(|text: &str| {
    match (quantity::millis(text), quantity::units(text)) {
        (Ok(i64::MAX), Ok(units)) => assert!(units >= i64::MAX / 1000),
        (Ok(millis), Ok(units)) => assert_eq!(u64::try_from(millis).unwrap().div_ceil(1000), units as u64),
        (millis, units) => assert_eq!(millis, units),
    }
});
