//! Bus bytes through detection, each framer, the dissectors and the diagnosis. The first byte picks the protocol.
#![no_main]

use bustap::{Options, Protocol};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, script)) = input.split_first() else { return };
    let name = ["cpxb", "dtp", "linax", "wenglor", "modbus", "raw"].get(usize::from(choice % 7));
    let protocol = name.map(|name| Protocol::load(name).expect("is built in"));
    bustap_fuzz::frame(script, &protocol.iter().fold(Options::default(), Options::protocol));
});
