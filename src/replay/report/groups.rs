//! The same difference in many exchanges, as one entry with a count.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;

use rustc_hash::FxHashMap;

use crate::line::Time;
use crate::replay::compare::{ComparedExchange, Difference, Question};

/// Further kinds of difference are listed as they come.
const MAX_GROUPS: usize = 10_000;

pub struct Group {
    pub first: ComparedExchange,
    pub count: u64,
    /// When the latest of them was recorded.
    pub last: Time,
    /// The same fields differ each time, but not always by the same values.
    pub has_other_values: bool,
}

#[derive(Default)]
pub struct Groups {
    places: FxHashMap<(Question, u64), usize>,
    /// In the order of their first exchanges.
    pub all: Vec<Group>,
}

/// What differs, without the values. Two refusals for different reasons are two differences.
fn outline(judgement: &ComparedExchange) -> u64 {
    let mut hasher = DefaultHasher::new();
    for difference in &judgement.differences {
        discriminant(difference).hash(&mut hasher);
        match difference {
            Difference::Changed(change) => (change.role, &change.field).hash(&mut hasher),
            Difference::Refused(change) => change.new.text.hash(&mut hasher),
            Difference::NoLongerRefused(change) => change.old.text.hash(&mut hasher),
            Difference::Missing(piece) | Difference::New(piece) => discriminant(piece).hash(&mut hasher),
            Difference::Damaged { role, status, .. } => (role, status).hash(&mut hasher),
            Difference::Slower { .. } => {}
        }
    }
    hasher.finish()
}

impl Groups {
    /// Gives the count of its group so far, or None if there is no room for another.
    pub fn add(&mut self, judgement: &ComparedExchange) -> Option<u64> {
        let (key, last) = ((Question::of(&judgement.request), outline(judgement)), judgement.request.timing.start);
        if let Some(&place) = self.places.get(&key) {
            let group = &mut self.all[place];
            (group.count, group.last) = (group.count + 1, last);
            group.has_other_values |= group.first.differences != judgement.differences;
            return Some(group.count);
        }
        (self.all.len() < MAX_GROUPS).then(|| {
            self.places.insert(key, self.all.len());
            self.all.push(Group { first: judgement.clone(), count: 1, last, has_other_values: false });
            1
        })
    }
}
