//! The files that a recording carries, each with what is doubtful about it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::SCRIPT_SYNTAX;
use super::download::{Download, Downloads};
use super::packet::FileKind;
use super::upload::{Fate, Upload, Uploads, were};
use crate::dissect::model::{Node, Read, Table};
use crate::line::PortId;
use crate::line::text::counted;
use crate::protocol::transfer::{FileFinder, Transfer, Way};
use crate::protocol::{Frame, Protocol};

/// The least size that a file's own header gives it.
fn size_by_header(kind: FileKind, content: &[u8]) -> Option<usize> {
    let word = |at: usize| Some(usize::from(u16::from_le_bytes(*content.get(at..)?.first_chunk()?)));
    match (kind, content) {
        (FileKind::HeadedScript, [3, 0, ..]) => Some(word(2)? + word(4)?),
        // A byte holds eight pixels of one column.
        (FileKind::Graphic, [0, 0, ..]) => {
            (word(6)? * word(8)?.div_ceil(8)).checked_mul(word(10)?)?.checked_add(kind.header_len())
        }
        _ => None,
    }
}

fn shortfall(kind: FileKind, content: &[u8]) -> Option<String> {
    size_by_header(kind, content)
        .filter(|&size| size > content.len())
        .map(|size| format!("its header gives {size} bytes"))
}

/// A name's stem, and its extension if that is one of the displays' own; if not, one for its kind.
fn split_name(name: &[u8], kind: FileKind) -> (Vec<u8>, String) {
    let is_own = |extension: &[u8; 3]| {
        extension.eq_ignore_ascii_case(b"GMP")
            || extension[..2].eq_ignore_ascii_case(b"HG") && extension[2].is_ascii_alphabetic()
    };
    match (name.split_last_chunk::<4>(), kind) {
        (Some((stem, [b'.', extension @ ..])), _) if is_own(extension) => {
            (stem.into(), extension.escape_ascii().to_string())
        }
        (_, FileKind::Script | FileKind::HeadedScript) => (name.into(), "script".into()),
        (_, FileKind::Graphic) => (name.into(), "gmp".into()),
        _ => (name.into(), "bin".into()),
    }
}

/// None for blocks that belong to no known file.
fn of_upload(upload: &Upload, table: &Table) -> Option<Transfer> {
    let file = upload.file.as_ref()?;
    let in_file = upload.blocks.iter().filter(|block| block.is_in_file());
    let content: Vec<u8> = in_file.flat_map(|block| block.data.iter().copied()).collect();
    let bytes = |fate: Fate| {
        let blocks = upload.blocks.iter().filter(|block| block.fate == fate);
        blocks.map(|block| block.data.len().max(1)).reduce(|sum, len| sum + len).map(were)
    };
    let has_its_size = file.announced_size == Some(upload.size);
    let left_out = [
        bytes(Fate::Lost).map(|bytes| format!("{bytes} lost on the way to the display, and left out")),
        bytes(Fate::Refused).map(|bytes| format!("{bytes} refused by the display, and left out")),
    ];
    let unmet = upload.unmet_size().map(|announced| format!("{} announced", were(announced as usize)));
    let flaws = [upload.hole(), unmet.or_else(|| shortfall(file.kind, &content))];
    let unconfirmed = bytes(Fate::Unconfirmed).filter(|_| !has_its_size).map(|bytes| match upload.is_answered {
        true => format!("{bytes} never acknowledged, and may not have arrived"),
        false => "no reply of the display was heard, so a repeated block would count twice".into(),
    });
    let (stem, extension) = split_name(&file.name, file.kind);
    Some(Transfer {
        address: upload.display.into(),
        way: Way::ToDevice,
        opened: file.opened,
        name: file.name.clone(),
        stem,
        extension,
        listing: listing(file.kind, &content, upload.generation, table),
        content,
        flaws: flaws.into_iter().chain(left_out.into_iter().filter(|_| !has_its_size)).flatten().collect(),
        doubts: unconfirmed.into_iter().chain(upload.doubling().map(String::from)).collect(),
    })
}

fn of_download(download: Download, table: &Table) -> Transfer {
    let content: Vec<u8> = download.content.iter().map(|byte| byte.unwrap_or(0)).collect();
    let missed = download.out_of_reach + download.content.iter().filter(|byte| byte.is_none()).count();
    let has_its_size = size_by_header(download.kind, &content) == Some(content.len());
    let lacks_last_block = download.lacks_last_block() && !has_its_size;
    let flaws = [
        (missed > 0).then(|| format!("{} missed or heard damaged", were(missed))),
        lacks_last_block.then(|| format!("what was asked for from byte {} on was not heard", content.len())),
        shortfall(download.kind, &content),
    ];
    let flaws: Vec<_> = flaws.into_iter().flatten().collect();
    let may_go_on = flaws.is_empty() && !has_its_size && !download.has_end();
    let doubts = Vec::from_iter(may_go_on.then(|| "the display never showed that the file ends here".into()));
    let Download { display, opened, name, kind, generation, .. } = download;
    let ((stem, extension), listing) = (split_name(&name, kind), listing(kind, &content, generation, table));
    Transfer {
        address: display.into(),
        way: Way::FromDevice,
        opened,
        name,
        stem,
        extension,
        content,
        listing,
        flaws,
        doubts,
    }
}

/// A script as readable text.
fn listing(kind: FileKind, content: &[u8], generation: u8, table: &Table) -> Option<String> {
    let script = match (kind, content) {
        (FileKind::Script, script) => script,
        (FileKind::HeadedScript, &[_, _, low, high, ..]) => {
            content.get(usize::from(u16::from_le_bytes([low, high]))..)?
        }
        _ => return None,
    };
    let mut nodes = table.commands.iter().filter_map(|command| command.request.as_ref()).flat_map(|it| &it.nodes);
    let dialect = nodes.find_map(|node| match node {
        Node::Field(spec) if let Read::Script(script) = &spec.read => Some(&script.dialect),
        _ => None,
    })?;
    let mut listing = String::new();
    dialect.push_script(&mut listing, script, SCRIPT_SYNTAX.is_prefixed(script, generation));
    Some(listing)
}

pub struct Transfers {
    protocol: Arc<Protocol>,
    buses: BTreeMap<PortId, (Uploads, Downloads)>,
    /// SEND packets whose file's opening is not in the capture.
    orphans: usize,
}

impl Transfers {
    pub fn new(protocol: &Arc<Protocol>) -> Self {
        Self { protocol: Arc::clone(protocol), buses: BTreeMap::new(), orphans: 0 }
    }

    fn uploaded(&mut self, upload: &Upload) -> Option<Transfer> {
        self.orphans += if upload.file.is_none() { upload.blocks.len() } else { 0 };
        of_upload(upload, self.protocol.table())
    }
}

impl FileFinder for Transfers {
    fn feed(&mut self, bus: PortId, frame: &Frame) -> Option<Transfer> {
        let (uploads, downloads) =
            self.buses.entry(bus).or_insert_with(|| (Uploads::keeping_blocks(), Downloads::default()));
        let (upload, download) = (uploads.observe(frame), downloads.observe(frame));
        let uploaded = upload.and_then(|upload| self.uploaded(&upload));
        let transfer = uploaded.or_else(|| Some(of_download(download?, self.protocol.table())));
        transfer.filter(|transfer| !transfer.content.is_empty())
    }

    fn interrupt(&mut self) {
        self.buses.values_mut().for_each(|(uploads, _)| uploads.interrupt());
    }

    fn finish(&mut self) -> Vec<Transfer> {
        let mut rest = Vec::new();
        for (uploads, downloads) in std::mem::take(&mut self.buses).into_values() {
            rest.extend(uploads.finish().filter_map(|upload| self.uploaded(&upload)));
            rest.extend(downloads.finish().map(|download| of_download(download, self.protocol.table())));
        }
        rest.retain(|transfer| !transfer.content.is_empty());
        rest.sort_by_key(|transfer| transfer.opened);
        rest
    }

    fn leftovers(&self) -> Option<String> {
        let packets = counted(self.orphans, "SEND packet");
        (self.orphans > 0).then(|| format!("{packets} of a file whose opening was missed or refused"))
    }
}
