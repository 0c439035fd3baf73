//! What the fuzz targets share.

use bustap::{Options, Recording};

/// A small file can unpack to very many frames, which would only slow the fuzzer down.
const MOST_FRAMES: usize = 2000;

/// Reads a file in every way that the commands do. Gives its frames' bytes, joined, if it could be read to its end.
pub fn exercise(content: &[u8], options: &Options) -> Option<Vec<u8>> {
    let open = || Recording::from_bytes("input", content.to_vec(), options).ok();
    let mut bytes = Vec::new();
    for (count, frame) in open()?.enumerate() {
        let frame = frame.ok().filter(|_| count < MOST_FRAMES)?;
        assert!(!frame.bytes().is_empty() && !frame.summary().contains(char::is_control));
        assert!(frame.fields().iter().all(|field| field.span.end <= frame.bytes().len()));
        bytes.extend(frame.bytes());
    }
    open()?.report().ok()?.to_json();
    Some(bytes)
}

/// Puts `script` on a bus, and checks that every byte lands in exactly one frame.
///
/// The script is a series of reads: a byte for the length and the pause before it, and then the read's bytes.
pub fn frame(script: &[u8], options: &Options) {
    let (mut trace, mut sent, mut time, mut rest) = (String::from("# line 9600 8N1\n"), Vec::<u8>::new(), 0.0, script);
    while let Some((&head, tail)) = rest.split_first().filter(|(_, tail)| !tail.is_empty()) {
        let read;
        (read, rest) = tail.split_at(tail.len().min(usize::from(head % 64) + 1));
        time += [0.00104, 0.016, 0.07, 1.5][usize::from(head / 64)];
        trace += &format!("{time:.6}{}\n", read.iter().map(|byte| format!(" {byte:02X}")).collect::<String>());
        sent.extend(read);
    }
    if let Some(bytes) = exercise(trace.as_bytes(), options) {
        assert_eq!(bytes, sent);
    }
}
