//! Whether a user's maps fit the traffic, and if not, by how much their numbers are likely to be off.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::dissect::model::{Map, MapEntry, Node, Repeat};
use crate::dissect::{Item, Sink};
use crate::protocol::{Frame, Protocol, Role};

/// This many different requests are looked at.
const MOST_REQUESTS: usize = 4096;
/// Counting from 1, and the prefixes of Modicon's numbers.
const COMMON_SHIFTS: [i64; 8] = [-1, 1, -40_001, -40_000, -30_001, -30_000, 40_001, 30_001];
/// Other shifts are tried from this many blocks and entries.
const SAMPLED: usize = 12;

/// Places of a device's memory that one frame carried.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Block {
    map: usize,
    address: Option<u64>,
    start: i64,
    end: i64,
}

#[derive(Default)]
pub struct MapFit {
    protocol: Option<Arc<Protocol>>,
    asked: FxHashSet<u64>,
    blocks: BTreeSet<Block>,
    /// The bits in one place of each map that was read.
    cells: BTreeMap<usize, usize>,
}

fn mapped_repeat(nodes: &[Node]) -> Option<&Repeat> {
    nodes.iter().find_map(|node| match node {
        Node::Repeat(repeat) => Some(repeat).filter(|repeat| repeat.map.is_some()),
        Node::Sized(_, nodes) => mapped_repeat(nodes),
        Node::Switch(switch) => switch.cases.iter().find_map(|case| mapped_repeat(&case.nodes)),
        _ => None,
    })
}

fn places(entry: &MapEntry, cell: usize) -> Range<i64> {
    entry.at.into()..i64::from(entry.at) + entry.bits.div_ceil(cell) as i64
}

struct Extent<'a> {
    repeat: &'a Repeat,
    map: &'a Map,
    places: Option<Range<i64>>,
}

impl<'a> Sink<'a> for Extent<'a> {
    fn item(&mut self, item: Item<'a>) {
        let holds =
            |nodes: &[Node]| nodes.iter().any(|node| matches!(node, Node::Field(it) if std::ptr::eq(&**it, item.spec)));
        let found = match item.index.numbers().last() {
            Some(&place) if holds(&self.repeat.body) => Some(place.into()..i64::from(place) + 1),
            _ => {
                self.map.entries.iter().find(|it| holds(&it.nodes)).map(|it| places(it, self.repeat.bits.unwrap_or(1)))
            }
        };
        if let Some(found) = found {
            let known = self.places.take().unwrap_or(found.clone());
            self.places = Some(known.start.min(found.start)..known.end.max(found.end));
        }
    }
}

/// The entries for one set of devices, and what those devices were asked for.
struct Group<'a> {
    entries: Vec<(usize, Range<i64>)>,
    blocks: Vec<&'a Block>,
}

impl Group<'_> {
    /// With the entries moved by `shift`: how many lie within a block, and how many edges of blocks meet an entry's.
    fn fit(&self, shift: i64) -> (usize, usize) {
        let (mut inside, mut edges) = (0, 0);
        for (map, places) in &self.entries {
            let (start, end) = (places.start + shift, places.end + shift);
            let around = self.blocks.iter().filter(|it| it.map == *map && it.start <= start && end <= it.end);
            let met = around.map(|block| usize::from(block.start == start) + usize::from(block.end == end)).max();
            (inside, edges) = (inside + usize::from(met.is_some()), edges + met.unwrap_or(0));
        }
        (inside, edges)
    }

    fn likely_shift(&self) -> Option<i64> {
        let starts = self.entries.iter().take(SAMPLED).map(|(_, places)| places.start);
        let others = starts.flat_map(|start| self.blocks.iter().take(SAMPLED).map(move |block| block.start - start));
        let fits = COMMON_SHIFTS.into_iter().chain(others).map(|shift| (self.fit(shift), shift));
        // Any one entry can be moved onto any block, so an unusual shift has to bring two.
        let fits = fits.filter(|((inside, _), shift)| *inside > usize::from(!COMMON_SHIFTS.contains(shift)));
        fits.min_by_key(|(fit, _)| std::cmp::Reverse(*fit)).map(|(_, shift)| shift)
    }
}

impl MapFit {
    #[inline]
    pub fn observe(&mut self, frame: &Frame) {
        if !frame.protocol.is_built_in() && frame.is_valid() && self.asked.len() < MOST_REQUESTS {
            self.look_at(frame);
        }
    }

    fn look_at(&mut self, frame: &Frame) {
        let message = frame.message();
        let is_request = frame.role == Role::Request;
        let layout = message.command.and_then(|it| if is_request { it.request.as_ref() } else { it.reply.as_ref() });
        let Some(repeat) = layout.and_then(|layout| mapped_repeat(&layout.nodes)) else { return };
        let request = message.request.unwrap_or(message.bytes);
        let is_first = Arc::ptr_eq(self.protocol.get_or_insert_with(|| Arc::clone(&frame.protocol)), &frame.protocol);
        if !is_first || !self.asked.insert(FxBuildHasher.hash_one((request, message.bytes.len()))) {
            return;
        }
        let map = repeat.map.unwrap_or_default();
        let mut extent = Extent { repeat, map: &message.table.maps[map], places: None };
        message.walk(&mut extent);
        if let Some(Range { start, end }) = extent.places {
            self.cells.insert(map, repeat.bits.unwrap_or(1));
            self.blocks.insert(Block { map, address: frame.address.map(|address| address.number), start, end });
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let Some(protocol) = self.protocol.as_ref().filter(|_| !self.blocks.is_empty()) else { return Vec::new() };
        let (table, mut groups) = (protocol.table(), BTreeMap::<&[u64], Vec<_>>::new());
        for (number, map) in table.maps.iter().enumerate() {
            for entry in &map.entries {
                let cell = self.cells.get(&number).copied().unwrap_or(entry.bits);
                groups.entry(&entry.devices).or_default().push((number, places(entry, cell)));
            }
        }
        let noun = table.device.as_deref().unwrap_or("device");
        let warning = |(devices, entries): (&[u64], _)| {
            let is_asked = |block: &&Block| devices.is_empty() || block.address.is_some_and(|it| devices.contains(&it));
            let group = Group { entries, blocks: self.blocks.iter().filter(is_asked).collect() };
            let listed = devices.iter().map(u64::to_string).collect::<Vec<_>>().join(", ");
            let whose = if devices.is_empty() { "the map".into() } else { format!("the map for {noun} {listed}") };
            Some(format!("warning: {}", judge(&group, &whose, &table.maps)?))
        };
        groups.into_iter().filter_map(warning).collect()
    }
}

fn judge(group: &Group<'_>, whose: &str, maps: &[Map]) -> Option<String> {
    let (inside, edges) = group.fit(0);
    let remedy = |shift: i64| format!("add :shift={shift} behind its file's name");
    if inside > 0 {
        let is_better = |&shift: &i64| matches!(group.fit(shift), (more, met) if more > inside && met > edges);
        let shift = [-1, 1].into_iter().find(is_better)?;
        return Some(format!(
            "{whose} fits the traffic better when moved by {shift}; if values look wrong, {}",
            remedy(shift)
        ));
    }
    let opening = format!("no entry of {whose} matches the traffic");
    let is_mapped = |block: &Block| group.entries.iter().any(|(map, _)| *map == block.map);
    let Some(block) = group.blocks.iter().max_by_key(|block| (is_mapped(block), block.end - block.start)) else {
        return Some(format!("{opening}, which has none of its values"));
    };
    let seen = format!("{} {} to {}", maps[block.map].name.replace('_', " "), block.start, block.end - 1);
    Some(match group.likely_shift() {
        Some(shift) => format!("{opening}, which has {seen}, for one. The likely offset is {shift}: {}", remedy(shift)),
        None => format!("{opening}, which has {seen}; check the map's kind of register and its numbering"),
    })
}
