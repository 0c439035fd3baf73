//! UTF-16, as Notepad and PowerShell write it, turned into UTF-8 on the fly.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, Encoding, UTF_16BE, UTF_16LE};

/// Goes by the text itself, since a byte-order mark may be missing and FF FE is also common noise on a bus.
pub fn recognise(head: &[u8]) -> Option<&'static Encoding> {
    let marked = Encoding::for_bom(head).map(|(encoding, _)| encoding);
    [(UTF_16LE, 0), (UTF_16BE, 1)].into_iter().find_map(|(encoding, low)| {
        let is_marked = marked == Some(encoding);
        let (mut units, mut plain, mut line_ends) = (0, 0, 0);
        for unit in head.chunks_exact(2).skip(is_marked.into()).take(2048) {
            let is_ascii = unit[1 - low] == 0;
            units += 1;
            plain += usize::from(is_ascii && matches!(unit[low], b' '..=b'~' | b'\t' | b'\r' | b'\n'));
            line_ends += usize::from(is_ascii && matches!(unit[low], b'\r' | b'\n'));
        }
        let fits = if is_marked { plain * 2 >= units } else { line_ends > 0 && units >= 4 && plain * 10 > units * 9 };
        fits.then_some(encoding)
    })
}

pub struct Transcoder<R> {
    source: R,
    decoder: Decoder,
    ready: io::Cursor<Vec<u8>>,
}

impl<R> Transcoder<R> {
    pub fn new(source: R, encoding: &'static Encoding) -> Self {
        Self { source, decoder: encoding.new_decoder_with_bom_removal(), ready: io::Cursor::default() }
    }
}

impl<R: BufRead> Read for Transcoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty() {
            let units = self.source.fill_buf()?;
            if units.is_empty() {
                break;
            }
            let mut text = String::with_capacity(units.len() * 2 + 16);
            let (_, used, _) = self.decoder.decode_to_string(units, &mut text, false);
            self.source.consume(used);
            self.ready = io::Cursor::new(text.into_bytes());
        }
        self.ready.read(buffer)
    }
}
