//! Capture files. Each is read as it is, and again with its checksums made right, to get behind them.
#![no_main]

const MARKER: &[u8] = b"\xB7blk";
const HEADER: usize = 21;

fn resealed(file: &[u8]) -> Vec<u8> {
    let mut file = file.to_vec();
    for at in 0..file.len().saturating_sub(HEADER - 1) {
        if file[at..].starts_with(MARKER) {
            let (header, rest) = file[at..].split_at_mut(HEADER);
            let claimed = u32::from_le_bytes([header[9], header[10], header[11], header[12]]) as usize;
            header[13..17].copy_from_slice(&crc32fast::hash(&rest[..claimed.min(rest.len())]).to_le_bytes());
            let seal = crc32fast::hash(&header[..17]);
            header[17..].copy_from_slice(&seal.to_le_bytes());
        }
    }
    file
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let raw = bustap::Options::default().protocol(&bustap::Protocol::load("raw").expect("is built in"));
    bustap_fuzz::exercise(file, &raw);
    bustap_fuzz::exercise(&resealed(file), &raw);
});
