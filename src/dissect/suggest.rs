//! Help with a mistyped word.

/// The known word that `typed` was probably meant to be.
pub fn nearest<'k>(typed: &str, known: impl IntoIterator<Item = &'k str>) -> Option<&'k str> {
    let typed: String = typed.chars().take(80).flat_map(char::to_lowercase).collect();
    let score = |word: &str| {
        let word = word.to_lowercase();
        let edits = strsim::damerau_levenshtein(&typed, &word);
        let close = edits <= typed.chars().count().div_ceil(3).min(3) && edits < word.len();
        let part = typed.len() >= 3 && word.len() >= 3 && (word.contains(&typed) || typed.contains(&word));
        (close || part).then_some((!close, edits))
    };
    known.into_iter().filter_map(|word| Some((score(word)?, word))).min_by_key(|found| found.0).map(|found| found.1)
}

/// "did you mean `x`?", or else the choices.
pub fn remedy(typed: &str, known: &[&str]) -> String {
    const LISTED: usize = 30;
    match nearest(typed, known.iter().copied()) {
        Some(word) => format!("did you mean `{word}`?"),
        None if known.is_empty() => "there is none to choose from".into(),
        None if known.len() > LISTED => format!("choose from {}, ...", known[..LISTED].join(", ")),
        None => format!("choose from {}", known.join(", ")),
    }
}
