//! Counting which values occur.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::line::share;

/// Each value with its count, the commonest first. Of two that are as common, the smaller comes first.
pub fn tally<T: Hash + Ord>(values: impl IntoIterator<Item = T>) -> Vec<(T, usize)> {
    let mut counts = FxHashMap::default();
    values.into_iter().for_each(|value| *counts.entry(value).or_insert(0usize) += 1);
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    counts
}

/// The commonest value and its count.
pub fn mode<T: Copy + Ord>(values: impl IntoIterator<Item = T>) -> Option<(T, usize)> {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_unstable();
    values.chunk_by(T::eq).rev().map(|run| (run[0], run.len())).max_by_key(|run| run.1)
}

/// The value that at least `least` of all have.
pub fn prevailing<T: Copy + Ord>(values: impl IntoIterator<Item = T>, least: f64) -> Option<T> {
    let mut all = 0;
    let (value, count) = mode(values.into_iter().inspect(|_| all += 1))?;
    (share(count, all) >= least).then_some(value)
}

/// The share of the items that pass a test.
pub fn share_of<T>(items: impl IntoIterator<Item = T>, mut test: impl FnMut(T) -> bool) -> f64 {
    let (part, all) = items.into_iter().fold((0, 0), |(part, all), item| (part + usize::from(test(item)), all + 1));
    share(part, all)
}

/// The bits that it takes to say one of the values.
pub fn entropy<T: Hash + Ord>(values: impl IntoIterator<Item = T>) -> f64 {
    let counts = tally(values);
    let all = counts.iter().map(|count| count.1).sum();
    counts.iter().map(|count| share(count.1, all)).map(|share| -share * share.log2()).sum()
}

pub fn median<T: Copy + Ord>(values: impl IntoIterator<Item = T>) -> Option<T> {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_unstable();
    values.get(values.len() / 2).copied()
}
