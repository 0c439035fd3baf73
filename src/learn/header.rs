//! Proposes which bytes of the header are the address and the command. No checksum proves these, so none is certain.

use super::Confidence;
use super::direction::{Conversation, Direction, Row, Swap};
use super::tally::{entropy, mode, share_of, tally};
use crate::dissect::MessageKind;
use crate::dissect::wire::{Encoding, FrameShape, Slot, Wire};
use crate::line::share;

/// Addresses and commands stand within this many bytes behind the start.
const REACH: usize = 10;
/// A byte with more values than this is data or a counter.
const MOST_VALUES: usize = 48;

/// How far each proposal can be trusted, where one was made.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trust {
    pub address: Confidence,
    pub code: Confidence,
    pub direction: Confidence,
}

fn is_acknowledgement(shape: &FrameShape) -> bool {
    shape.size == Some(shape.start.len())
}

/// Frames that open alike are taken to have one header.
fn conversation<'r>(rows: &'r [Row], shapes: &[FrameShape], family: &[usize]) -> Conversation<'r> {
    let own = || rows.iter().enumerate().filter(|row| family.contains(&row.1.shape));
    let places: Vec<_> = own().map(|row| row.0).collect();
    let neighbours = (1..places.len()).filter(|&at| places[at] == places[at - 1] + 1 && rows[places[at]].follows);
    let room = own().map(|(_, row)| row.plain.len() - shapes[row.shape].trailer_len()).min().unwrap_or(0);
    let is_taken = |at: usize, shape: &FrameShape| {
        let checksums = shape
            .checksum_ranges(shape.overhead())
            .map(|checksum| checksum.1)
            .filter(|it| it.start < shape.header_len());
        at < shape.start.len()
            || shape.slots().map(|slot| slot.1.range()).chain(checksums).any(|range| range.contains(&at))
    };
    let is_free = |at: &usize| !family.iter().any(|&shape| is_taken(*at, &shapes[shape]));
    let columns = (0..room.min(shapes[family[0]].start.len() + REACH)).filter(is_free).collect();
    Conversation { rows: own().map(|row| row.1).collect(), neighbours: neighbours.map(|at| at - 1).collect(), columns }
}

/// Fills in the addresses, codes and directions.
pub fn propose(wire: &mut Wire, rows: &[Row]) -> Trust {
    let mut families: Vec<Vec<usize>> = Vec::new();
    for (place, shape) in wire.shapes.iter().enumerate().filter(|shape| !is_acknowledgement(shape.1)) {
        match families.iter_mut().find(|family| wire.shapes[family[0]].start == shape.start) {
            Some(family) => family.push(place),
            None => families.push(vec![place]),
        }
    }
    if let Some(trust) = by_shapes(wire, rows, &families) {
        wire.one_way = false;
        return trust;
    }
    let mut trusts = Vec::new();
    for family in &families {
        let talk = conversation(rows, &wire.shapes, family);
        let mut header = wire.shapes[family[0]].clone();
        let swap = talk.swap();
        let direction = talk.direction(swap);
        let trust = match &direction {
            Some(direction) => two_way(&mut header, &mut wire.master, &talk, direction, swap),
            None => one_way(&mut header, &talk),
        };
        for &place in family {
            let FrameShape { start, reply_start, reply_pattern, address, source, code, reply_flag, .. } =
                header.clone();
            let role = direction.is_none().then_some(MessageKind::Event);
            let shape = wire.shapes[place].clone();
            wire.shapes[place] =
                FrameShape { role, start, reply_start, reply_pattern, address, source, code, reply_flag, ..shape };
        }
        trusts.push(trust);
    }
    wire.one_way = families.iter().all(|family| wire.shapes[family[0]].role.is_some());
    if wire.one_way {
        wire.shapes.iter_mut().for_each(|shape| shape.role = None);
    }
    trusts.first().copied().unwrap_or_default()
}

/// Where one shape asks and the others answer.
fn by_shapes(wire: &mut Wire, rows: &[Row], families: &[Vec<usize>]) -> Option<Trust> {
    let everyone = Conversation {
        columns: Vec::new(),
        ..conversation(rows, &wire.shapes, &(0..wire.shapes.len()).collect::<Vec<_>>())
    };
    let alternation = |family: &&Vec<usize>| {
        share_of(&everyone.neighbours, |&at| family.contains(&rows[at].shape) != family.contains(&rows[at + 1].shape))
    };
    let family = families
        .iter()
        .rev()
        .max_by(|a, b| alternation(a).total_cmp(&alternation(b)))
        .filter(|best| alternation(best) >= 0.7)?;
    let others: Vec<_> = rows.iter().map(|row| !family.contains(&row.shape)).collect();
    let (lead, _) = everyone.lead(&others, None, None);
    let others_reply = lead >= 0.0 || families.len() < wire.shapes.len();
    let is_reply: Vec<_> = others.iter().map(|&other| other == others_reply).collect();
    for (place, shape) in wire.shapes.iter_mut().enumerate() {
        shape.role =
            Some(if family.contains(&place) != others_reply { MessageKind::Reply } else { MessageKind::Request });
    }
    let mut trust =
        Trust { direction: if lead.abs() > 0.3 { Confidence::Likely } else { Confidence::Guess }, ..Trust::default() };
    let (asking, answering): (Vec<_>, Vec<_>) =
        families.iter().partition(|it| wire.shapes[it[0]].role == Some(MessageKind::Request));
    for requests in asking {
        let talk = conversation(rows, &wire.shapes, requests);
        let mut header = wire.shapes[requests[0]].clone();
        one_way(&mut header, &talk);
        // The address is what a reply repeats, wherever it stands there.
        for replies in &answering {
            let (own, columns) =
                (|row: usize| requests.contains(&rows[row].shape), conversation(rows, &wire.shapes, replies).columns);
            let exchanges = everyone
                .neighbours
                .iter()
                .filter(|&&at| own(at) && is_reply[at + 1] && replies.contains(&rows[at + 1].shape));
            let places = talk
                .columns
                .iter()
                .filter(|&&at| talk.varies(at, 0xFF))
                .flat_map(|&at| columns.iter().map(move |&to| (at, to)));
            let is_repeated = |&(at, to): &(usize, usize)| {
                share_of(exchanges.clone(), |&row| rows[row].plain[at] == rows[row + 1].plain[to]) > 0.9
            };
            if let Some((at, to)) = places.into_iter().find(is_repeated) {
                header.code =
                    header.code.filter(|code| code.at != at).or(header.address.filter(|address| address.at != at));
                (header.address, trust.address) = (Some(Slot::byte(at)), Confidence::Likely);
                replies.iter().for_each(|&place| wire.shapes[place].address = Some(Slot::byte(to)));
            }
        }
        requests
            .iter()
            .for_each(|&place| (wire.shapes[place].address, wire.shapes[place].code) = (header.address, header.code));
    }
    Some(trust)
}

impl Conversation<'_> {
    /// The share of the variety in the frames' lengths that a byte explains. A command decides the length.
    fn explains_length(&self, at: usize, mask: u8, is_reply: &[bool]) -> f64 {
        let rows =
            || self.rows.iter().zip(is_reply).map(|(row, &is_reply)| (is_reply, row.plain[at] & mask, row.plain.len()));
        let unknown = entropy(rows().map(|row| (row.0, row.2))) - entropy(is_reply);
        let known = entropy(rows()) - entropy(rows().map(|row| (row.0, row.1)));
        // Any byte with many values explains something of a few frames.
        let by_chance = share(tally(rows()).len(), self.rows.len());
        if unknown < 0.05 { 0.0 } else { (unknown - known - by_chance) / unknown }
    }

    fn has_few_values(&self, at: usize, mask: u8) -> bool {
        tally(self.column(at).map(|byte| byte & mask)).len() <= MOST_VALUES.min(self.rows.len() / 3)
    }

    /// Of these bytes, the one that says most about the length, if it says much.
    fn length_setter(&self, columns: &[(usize, u8)], is_reply: &[bool]) -> Option<usize> {
        let weighed: Vec<_> =
            columns.iter().map(|&(at, mask)| (at, self.explains_length(at, mask, is_reply))).collect();
        let best = weighed.iter().map(|it| it.1).reduce(f64::max).filter(|&best| best > 0.2)?;
        // An address says as much where each device gets its own commands, but it usually stands first.
        weighed.into_iter().rfind(|it| it.1 > best * 0.95).map(|it| it.0)
    }
}

/// A byte, or two hex digits in a frame of text.
fn slot_at(talk: &Conversation, at: usize, taken: Option<Slot>) -> Slot {
    let is_digit = |at: &usize| {
        talk.columns.contains(at)
            && taken.is_none_or(|it| !it.range().contains(at))
            && talk.column(*at).all(|byte| byte.is_ascii_hexdigit())
    };
    let first = at
        .checked_sub(1)
        .filter(|before| is_digit(before) && !talk.varies(*before, 0xFF))
        .or(is_digit(&(at + 1)).then_some(at));
    match first.filter(|_| is_digit(&at)) {
        Some(at) => Slot { at, size: 2, encoding: Encoding::Hex, mask: None },
        None => Slot::byte(at),
    }
}

fn one_way(header: &mut FrameShape, talk: &Conversation) -> Trust {
    let is_choice = |&at: &usize| talk.varies(at, 0xFF) && talk.has_few_values(at, 0xFF);
    // Data begins at the first byte that takes many values.
    let choices = talk.columns.iter().copied().filter(|&at| talk.varies(at, 0xFF)).take(3).take_while(is_choice);
    let choices: Vec<_> = choices.map(|at| (at, 0xFF)).collect();
    let setter = talk.length_setter(&choices, &vec![false; talk.rows.len()]);
    // Without a sign from the lengths, the bytes of a line of text or of a stream of readings are just data.
    let is_text = share_of(&talk.rows, |row| {
        row.plain.iter().filter(|byte| byte.is_ascii_graphic()).count() * 3 > row.plain.len() * 2
    }) > 0.9;
    let code = setter.or(choices.get(1).map(|it| it.0)).filter(|_| !is_text);
    header.code = code.map(Slot::byte);
    header.address = code.and_then(|code| choices.iter().find(|it| it.0 < code)).map(|it| Slot::byte(it.0));
    Trust { code: if setter.is_some() { Confidence::Likely } else { Confidence::Guess }, ..Trust::default() }
}

fn two_way(
    header: &mut FrameShape,
    master: &mut Option<u64>,
    talk: &Conversation,
    direction: &Direction,
    swap: Option<Swap>,
) -> Trust {
    let (is_reply, mut mark) = (&direction.is_reply, direction.mark.clone());
    let clear = if direction.is_clear { Confidence::Likely } else { Confidence::Guess };
    let mut trust = Trust { direction: clear, ..Trust::default() };
    let requests = || talk.rows.iter().zip(is_reply).filter(|row| !row.1).map(|row| &row.0.plain[..]);
    let flag = mark.clone().filter(|mark| mark.mask != 0xFF);
    let mask = |at: usize| flag.as_ref().filter(|flag| flag.at == at).map_or(0xFF, |flag| !flag.mask);
    let is_repeated = |at: usize| {
        share_of(talk.exchanges(is_reply), |(request, reply)| (request[at] ^ reply[at]) & mask(at) == 0) > 0.85
    };
    let asks_variously = |at: usize| {
        mode(requests().map(|plain| plain[at])).is_some_and(|commonest| share(commonest.1, requests().count()) < 0.995)
    };

    let mut free = talk.columns.clone();
    if let Some(Swap { first, second, size }) = swap {
        let [mut receiver, mut sender] = [first, second].map(|at| Slot { size, ..Slot::byte(at) });
        let commonest = |slot: Slot| mode(requests().filter_map(|plain| slot.read(plain))).unwrap_or_default();
        if commonest(receiver).1 > commonest(sender).1 {
            (receiver, sender) = (sender, receiver);
        }
        (header.address, header.source, trust.address) = (Some(receiver), Some(sender), Confidence::Likely);
        *master = Some(commonest(sender))
            .filter(|commonest| share(commonest.1, requests().count()) > 0.9)
            .map(|commonest| commonest.0);
        free.retain(|at| !receiver.range().contains(at) && !sender.range().contains(at));
        mark = mark.filter(|mark| free.contains(&mark.at) && (master.is_none() || is_repeated(mark.at)));
    } else if let Some(reply) = mark.take_if(|mark| {
        mark.at == 0
            && header.start.is_empty()
            && !asks_variously(0)
            && !is_repeated(0)
            && !talk.varies_among(0, is_reply)
    }) {
        let first = |kind: bool| {
            mode(talk.column(reply.at).zip(is_reply).filter(|it| *it.1 == kind).map(|it| it.0)).map(|it| vec![it.0])
        };
        (header.start, header.reply_start) = (first(false).unwrap_or_default(), first(true));
        free.retain(|&at| at != 0);
    }

    let choices = free.iter().copied().filter(|&at| asks_variously(at) && talk.has_few_values(at, mask(at)));
    let (repeated, others): (Vec<_>, Vec<_>) = choices.map(|at| (at, mask(at))).partition(|it| is_repeated(it.0));
    let flagged = flag.as_ref().map(|flag| flag.at).filter(|at| free.contains(at) && is_repeated(*at));
    // A reply need not repeat the command, but then only the requests' lengths can show it.
    let setter = talk
        .length_setter(&repeated, is_reply)
        .or_else(|| talk.length_setter(&others[..others.len().min(2)], is_reply));
    let needs_address = header.address.is_none();
    let later_flag = flagged
        .filter(|&at| !needs_address || repeated.first().is_none_or(|first| first.0 < at) || repeated.len() == 1);
    let code = later_flag.or(setter).or(repeated.get(usize::from(needs_address)).map(|it| it.0));
    if needs_address {
        let first = repeated.iter().find(|it| Some(it.0) != code);
        let to_master = mark
            .take_if(|mark| first.is_none() && mark.mask == 0xFF && Some(mark.at) != code && asks_variously(mark.at));
        if let Some(reply) = to_master {
            (header.address, *master) = (Some(Slot::byte(reply.at)), Some(reply.bytes[0].into()));
        } else if let Some(&(at, mask)) = first {
            let is_part = |next: &usize| Some(*next) != code && mask == 0xFF && repeated.contains(&(*next, 0xFF));
            let size = 1 + (at + 1..at + 6).take_while(is_part).filter(|_| code.is_some_and(|code| code > at)).count();
            let slot = if size > 1 { Slot { size, ..Slot::byte(at) } } else { slot_at(talk, at, code.map(Slot::byte)) };
            let is_run = mask == 0x7F || mask == 0xFE;
            header.address = (mask == 0xFF || is_run).then_some(Slot { mask: is_run.then_some(mask.into()), ..slot });
            trust.address = if setter.is_some() || flagged.is_some() { Confidence::Likely } else { Confidence::Guess };
        }
    }
    let fallback =
        others.first().map(|it| it.0).filter(|at| header.address.is_some_and(|address| !address.range().contains(at)));
    header.code =
        code.or(fallback).filter(|&at| header.address.is_none_or(|it| !it.range().contains(&at))).map(Slot::byte);
    trust.code =
        if code.is_some() && (code == setter || code == flagged) { Confidence::Likely } else { Confidence::Guess };
    match mark {
        Some(mark)
            if Some(mark.at) == code && mark.mask != 0xFF && mark.bytes == [mark.mask] && is_repeated(mark.at) =>
        {
            header.reply_flag = Some(mark.mask.into())
        }
        mark => header.reply_pattern = mark,
    }
    trust
}

impl Conversation<'_> {
    fn varies_among(&self, at: usize, chosen: &[bool]) -> bool {
        tally(self.column(at).zip(chosen).filter(|it| *it.1).map(|it| it.0)).len() > 1
    }
}
