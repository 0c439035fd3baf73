//! How one exchange differs from another.

mod align;
mod rules;
#[cfg(test)]
mod tests;
mod varying;

use std::hash::{DefaultHasher, Hash, Hasher};

use rustc_hash::FxHashMap;
use serde_json::{Value as Json, json};

pub use align::align;
use rules::FieldRules;
pub use rules::{Pattern, Rules, Tolerance};
pub use varying::{Question, Varying};

use super::exchange::Exchange;
use crate::dissect::{Concern, Field, Meaning, RemarkKind, Sink, Value};
use crate::line::text::Hex;
use crate::line::{Bytes, Duration};
use crate::protocol::{Frame, FrameIndex, Role};

/// From the least to the most serious.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Same,
    /// There is nothing to compare: the old side is damaged or cut off, or the request was not sent.
    Skipped,
    Slower,
    New,
    Changed,
    Damaged,
    Missing,
}

impl Verdict {
    pub const ALL: [Self; 7] =
        [Self::Same, Self::Changed, Self::Missing, Self::New, Self::Damaged, Self::Slower, Self::Skipped];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Same => "same",
            Self::Skipped => "skipped",
            Self::Slower => "slower",
            Self::New => "new",
            Self::Changed => "changed",
            Self::Damaged => "damaged",
            Self::Missing => "missing",
        }
    }

    pub fn is_difference(self) -> bool {
        self > Self::Skipped
    }
}

/// What one side has and the other lacks.
#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    Exchange,
    Reply(Bytes),
    Readings,
}

/// One side's value of a field.
#[derive(Clone, Debug, PartialEq)]
pub struct FieldValue {
    /// Null on the side that lacks the field.
    pub value: Json,
    /// In the table's format, with its unit.
    pub text: String,
}

impl FieldValue {
    fn of(field: Option<&Field>) -> Self {
        let text = match field {
            None => "(absent)".into(),
            Some(field @ Field { value: Value::Text(_), .. }) => format!("\"{field}\""),
            Some(field) => field.to_string(),
        };
        Self { value: json!(field.map(|field| &field.value)), text }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub role: Role,
    pub field: String,
    pub unit: Option<String>,
    pub old: FieldValue,
    pub new: FieldValue,
}

impl Change {
    fn between(role: Role, old: Option<&Field>, new: Option<&Field>) -> Self {
        let (field, unit) =
            old.or(new).map(|field| (field.id.to_string(), field.unit.map(Into::into))).unwrap_or_default();
        Self { role, field, unit, old: FieldValue::of(old), new: FieldValue::of(new) }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Difference {
    Changed(Change),
    /// The device now refuses the request. The change is that of the field which says so.
    Refused(Change),
    NoLongerRefused(Change),
    Missing(Piece),
    New(Piece),
    Damaged {
        role: Role,
        status: &'static str,
        bytes: Bytes,
    },
    Slower {
        old: Duration,
        new: Duration,
    },
}

impl Difference {
    pub fn verdict(&self) -> Verdict {
        match self {
            Self::Changed(_) | Self::Refused(_) | Self::NoLongerRefused(_) => Verdict::Changed,
            Self::Missing(_) => Verdict::Missing,
            Self::New(_) => Verdict::New,
            Self::Damaged { .. } => Verdict::Damaged,
            Self::Slower { .. } => Verdict::Slower,
        }
    }

    fn damaged(frame: &Frame) -> Self {
        Self::Damaged { role: frame.role, status: frame.status.as_str(), bytes: frame.bytes.clone() }
    }
}

#[derive(Clone, Debug)]
pub struct ComparedExchange {
    /// The old request, or the new one where there is no other.
    pub request: Frame,
    /// The request's number in each recording that has it.
    pub old_index: Option<FrameIndex>,
    pub new_index: Option<FrameIndex>,
    /// The most serious of the differences.
    pub verdict: Verdict,
    pub differences: Vec<Difference>,
}

impl ComparedExchange {
    fn new(request: &Frame, differences: Option<Vec<Difference>>) -> Self {
        let worst = |found: &Vec<Difference>| found.iter().map(Difference::verdict).max().unwrap_or(Verdict::Same);
        let verdict = differences.as_ref().map_or(Verdict::Skipped, worst);
        let differences = differences.unwrap_or_default();
        Self { request: request.clone(), old_index: Some(request.index), new_index: None, verdict, differences }
    }

    pub fn of(old: &Exchange, new: &Exchange, rules: &Rules) -> Self {
        Self::new(&old.request, differences(old, new, rules))
    }

    /// For a request that was not sent.
    pub fn skipped(request: &Frame) -> Self {
        Self::new(request, None)
    }

    /// A try that was damaged, or that had to be repeated, is not missed.
    fn of_old_alone(old: &Exchange, rules: &Rules) -> Self {
        let is_missed = rules.strict || (old.request.is_valid() && old.replies_to_retry.is_empty());
        Self::new(&old.request, is_missed.then(|| vec![Difference::Missing(Piece::Exchange)]))
    }

    fn of_new_alone(new: &Exchange) -> Self {
        let request = &new.request;
        // A try that had to be repeated is better described by what went wrong with it.
        let found = match (new.frames().find(|frame| !frame.is_valid()), new.replies_to_retry.first()) {
            (Some(damaged), _) => Difference::damaged(damaged),
            (None, Some(late)) if new.replies.is_empty() => Difference::Missing(Piece::Reply(late.bytes.clone())),
            _ => Difference::New(Piece::Exchange),
        };
        Self { old_index: None, new_index: Some(request.index), ..Self::new(request, Some(vec![found])) }
    }
}

/// None when the old exchange is too damaged, or too incomplete, to say what should happen.
fn differences(old: &Exchange, new: &Exchange, rules: &Rules) -> Option<Vec<Difference>> {
    if !old.request.is_valid() || old.is_garbled() {
        let is_alike = old.frames().map(|frame| &frame.bytes).eq(new.frames().map(|frame| &frame.bytes));
        return is_alike.then(Vec::new);
    }
    if !new.request.is_valid() {
        return Some(vec![Difference::damaged(&new.request)]);
    }
    let mut found = Vec::new();
    compare_frames(&old.request, &new.request, &rules.applied_to(&old.request, Role::Request), &mut found);
    if new.replies.is_empty() && new.is_garbled() {
        found.push(Difference::Damaged { role: Role::Reply, status: "noise", bytes: Bytes::from_slice(&new.debris) });
        return Some(found);
    }
    // Answering at the first try what used to take two is no regression.
    let answers_sooner = !rules.strict && old.replies.is_empty() && !new.replies.is_empty();
    let expected = if answers_sooner { &old.replies_to_retry } else { &old.replies };
    compare_replies(expected, &new.replies, &rules.applied_to(&old.request, Role::Reply), &mut found);
    // A refusal explains the rest, so it leads.
    found.sort_by_key(|difference| !matches!(difference, Difference::Refused(_)));
    if old.streams() && new.readings.is_empty() {
        found.push(Difference::Missing(Piece::Readings));
    } else if old.readings.is_empty() && old.is_answered() && new.streams() {
        found.push(Difference::New(Piece::Readings));
    }
    let was_cut_off = old.is_last && !rules.strict && matches!(found[..], [Difference::New(_)]);
    (!was_cut_off).then_some(found)
}

fn compare_replies(old: &[Frame], new: &[Frame], rules: &FieldRules, found: &mut Vec<Difference>) {
    for (old, new) in old.iter().zip(new).filter(|(_, new)| new.is_valid()) {
        compare_frames(old, new, rules, found);
    }
    found.extend(new.iter().filter(|reply| !reply.is_valid()).map(Difference::damaged));
    // A changed or damaged reply explains why the rest is not as it was: no data follows a refusal.
    if found.is_empty() || new.is_empty() || old.is_empty() {
        let piece = |reply: &Frame| Piece::Reply(reply.bytes.clone());
        found.extend(old.get(new.len()).map(piece).map(Difference::Missing));
        found.extend(new.get(old.len()).filter(|reply| reply.is_valid()).map(piece).map(Difference::New));
    }
    let mut latencies = old.iter().zip(new).filter_map(|(old, new)| old.latency().zip(new.latency()));
    found.extend(
        latencies.find(|&(old, new)| rules.rules.is_slower(old, new)).map(|(old, new)| Difference::Slower { old, new }),
    );
}

/// The fields that say something. The envelope follows from them.
fn content(frame: &Frame) -> Vec<Field<'_>> {
    let mut fields = frame.dissect().fields;
    fields.retain(|field| field.meaning != Meaning::Envelope && field.value != Value::Group);
    fields
}

/// Finds the field with which a reply refuses its request.
#[derive(Default)]
struct Refusing<'t>(Option<Field<'t>>);

impl<'t> Sink<'t> for Refusing<'t> {
    const BRIEF: bool = true;

    fn concern(&mut self, concern: Concern<'t>) {
        if let Concern::Verdict(RemarkKind::Refusal, item) = concern {
            self.0.get_or_insert_with(|| item.into());
        }
    }
}

/// Where only one side refuses, that is the difference, and not all the fields that a refusal lacks.
fn refusal_difference(old: &Frame, new: &Frame, rules: &FieldRules) -> Option<Difference> {
    let [old_refusal, new_refusal] = [old, new].map(|frame| {
        let mut refusing = Refusing::default();
        frame.message().walk(&mut refusing);
        refusing.0
    });
    let is_refused_now = new_refusal.is_some();
    let refusal = old_refusal.xor(new_refusal).filter(|field| !rules.ignores(&field.id))?;
    let others = content(if is_refused_now { old } else { new });
    let other = others.iter().find(|field| field.id == refusal.id);
    Some(match is_refused_now {
        true => Difference::Refused(Change::between(old.role, other, Some(&refusal))),
        false => Difference::NoLongerRefused(Change::between(old.role, Some(&refusal), other)),
    })
}

fn compare_frames(old: &Frame, new: &Frame, rules: &FieldRules, found: &mut Vec<Difference>) {
    if old.bytes == new.bytes {
        if rules.rules.unused().next().is_some() {
            content(old).iter().for_each(|field| _ = rules.is_exact(field));
        }
        return;
    }
    // Both are read as the same generation of the protocol, whatever each side has learnt so far.
    let new = &Frame { context: old.context, ..new.clone() };
    if let Some(difference) = refusal_difference(old, new, rules) {
        return found.push(difference);
    }
    let (old_fields, new_fields) = (content(old), content(new));
    let mut unpaired: FxHashMap<&str, &Field> = new_fields.iter().map(|field| (&*field.id, field)).collect();
    let mut is_explained = false;
    for field in &old_fields {
        let other = unpaired.remove(&*field.id);
        let is_accepted = other.map_or(rules.ignores(&field.id), |other| rules.accepts_change(field, &other.value));
        let differs = json!(field.value) != json!(other.map(|other| &other.value));
        is_explained |= differs;
        if differs && !is_accepted {
            found.push(Difference::Changed(Change::between(old.role, Some(field), other)));
        }
    }
    for field in new_fields.iter().filter(|field| unpaired.contains_key(&*field.id)) {
        is_explained = true;
        if !rules.ignores(&field.id) {
            found.push(Difference::Changed(Change::between(old.role, None, Some(field))));
        }
    }
    if !is_explained && !rules.ignores("hex") {
        let [before, after] =
            [old, new].map(|frame| FieldValue { value: json!(Hex(&frame.bytes).to_string()), text: frame.spelling() });
        found.push(Difference::Changed(Change {
            role: old.role,
            field: "hex".into(),
            unit: None,
            old: before,
            new: after,
        }));
    }
}

/// Equal for frames that differ only in what the rules let vary. They are `request` itself, or its replies.
pub fn fingerprint<'a>(request: &Frame, frames: impl IntoIterator<Item = &'a Frame>, rules: &Rules) -> u64 {
    let mut hasher = DefaultHasher::new();
    for frame in frames {
        (frame.address, frame.service(), frame.status).hash(&mut hasher);
        let (fields, rules) = (content(frame), rules.applied_to(request, frame.role));
        if frame.is_valid() && fields.iter().any(|field| !rules.is_exact(field)) {
            let exact = fields.iter().filter(|field| rules.is_exact(field));
            exact.for_each(|field| (&field.id, json!(field.value)).hash(&mut hasher));
        } else {
            frame.bytes.hash(&mut hasher);
        }
    }
    hasher.finish()
}
