//! Symbols for a terminal that cannot show UTF-8.

/// By the variables that the C library goes by. A Windows console always can.
pub fn is_utf8() -> bool {
    let mut settings = ["LC_ALL", "LC_CTYPE", "LANG"].into_iter().filter_map(|name| std::env::var(name).ok());
    let locale = settings.find(|value| !value.is_empty()).unwrap_or_default();
    cfg!(windows) || locale.to_ascii_lowercase().replace('-', "").contains("utf8")
}

/// The one ASCII character that comes nearest.
pub fn ascii(symbol: char) -> char {
    match symbol {
        _ if symbol.is_ascii() => symbol,
        '─' | '–' | '—' => '-',
        '│' => '|',
        '\u{2500}'..='\u{257F}' => '+',
        '▁' | '▂' => '_',
        '▃' | '▄' | '▅' => '=',
        '\u{2580}'..='\u{259F}' | '●' => '#',
        '\u{2800}' => ' ',
        '\u{2801}'..='\u{28FF}' => '*',
        '○' | '°' => 'o',
        '▲' | '↑' => '^',
        '↓' => 'v',
        '←' => '<',
        '→' => '>',
        '…' | '·' => '.',
        'µ' | 'μ' => 'u',
        '²' => '2',
        '³' => '3',
        _ => '?',
    }
}

/// Whether text for standard output has to be made ASCII. Files and pipes always get UTF-8.
pub fn stdout_needs_ascii() -> bool {
    std::io::IsTerminal::is_terminal(&std::io::stdout()) && !is_utf8()
}

/// Text as standard output can show it.
pub fn for_stdout(text: &[u8]) -> std::borrow::Cow<'_, [u8]> {
    if !stdout_needs_ascii() || text.is_ascii() {
        return text.into();
    }
    String::from_utf8_lossy(text).chars().map(|symbol| ascii(symbol) as u8).collect()
}
