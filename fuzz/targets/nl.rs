#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qnsolve::fuzzing::nl(bytes));
