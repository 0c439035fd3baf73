//! A user's table, and behind a zero byte some traffic to read with it.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (table, script) = input.split_at(input.iter().position(|&byte| byte == 0).unwrap_or(input.len()));
    if let Ok(protocol) = bustap::Protocol::from_toml(&String::from_utf8_lossy(table), "table") {
        bustap_fuzz::frame(script.get(1..).unwrap_or_default(), &bustap::Options::default().protocol(&protocol));
    }
});
