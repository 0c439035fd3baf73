//! Traces, logs, pcap and whatever else may be given as a file.
#![no_main]

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    let raw = bustap::Protocol::load("raw").expect("is built in");
    bustap_fuzz::exercise(content, &bustap::Options::default().protocol(&raw));
});
