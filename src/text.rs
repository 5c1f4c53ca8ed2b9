//! Small helpers for text that comes from outside.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// One line of at most `limit` characters, with nothing in it that a terminal would obey.
pub fn one_line(text: &str, limit: usize) -> String {
    let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    words.flat_map(|word| std::iter::once(' ').chain(word.chars())).skip(1).take(limit).collect()
}

/// A spreadsheet runs a cell that starts like a formula; an apostrophe makes it text.
pub fn spreadsheet_safe(cell: &str) -> Cow<'_, str> {
    let formula = cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    if formula && cell.parse::<f64>().is_err() { format!("'{cell}").into() } else { cell.into() }
}

/// A hash that is the same in every release, because it is stored: FNV-1a with a final mix.
pub fn stable_hash(bytes: impl IntoIterator<Item = u8>) -> u64 {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let hash = bytes.into_iter().fold(0xcbf2_9ce4_8422_2325, step);
    let hash = (hash ^ (hash >> 33)).wrapping_mul(0xff51_afd7_ed55_8ccd);
    hash ^ (hash >> 33)
}

/// The hash of two texts that belong together.
pub fn pair_hash(first: &str, second: &str) -> u64 {
    stable_hash(first.bytes().chain([0]).chain(second.bytes()))
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// 192 unguessable bits.
pub fn secret() -> anyhow::Result<String> {
    let random = ring::rand::generate::<[u8; 24]>(&ring::rand::SystemRandom::new());
    Ok(hex(&random.ok().context("the system has no source of random numbers")?.expose()))
}

pub fn strip_prefix_ignore_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// The likeliest of `known` for a misspelt `word`.
pub fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = known.into_iter().map(|name| (strsim::jaro_winkler(&word, name), name));
    scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

/// Says that `word` is not among the `known`, and what would be.
pub fn unknown<'a>(what: &str, word: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let word = one_line(word, 80);
    match closest(&word, known.clone()) {
        Some(meant) => format!("unknown {what} `{word}`; did you mean `{meant}`?"),
        None => format!("unknown {what} `{word}`; choose from {}", known.collect::<Vec<_>>().join(", ")),
    }
}

/// The encoding of a file that starts with `sample`.
pub fn encoding_of(sample: &[u8]) -> &'static Encoding {
    if let Some((encoding, _)) = Encoding::for_bom(sample) {
        return encoding;
    }
    let zeros = |offset| sample.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > sample.len() / 4 && even < odd / 4 => return UTF_16LE,
        (even, odd) if even > sample.len() / 4 && odd < even / 4 => return UTF_16BE,
        _ => {}
    }
    let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
    match std::str::from_utf8(sample) {
        Err(error) if error.error_len().is_some() => detector.feed(sample, false),
        _ => return UTF_8,
    };
    detector.guess(None, chardetng::Utf8Detection::Deny)
}

/// The text of a file, however an editor saved it, with LF line ends.
pub fn decode(bytes: &[u8]) -> String {
    let (text, ..) = encoding_of(bytes).decode(bytes);
    text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Reads a whole file of at most `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() as u64 <= limit, "{} is over the limit of {} MiB", path.display(), limit >> 20);
    Ok(bytes)
}

/// Reads a file that holds a token or a password.
pub fn read_secret(path: &Path) -> anyhow::Result<String> {
    let secret = decode(&read_bytes(path, 1 << 20)?).trim().to_owned();
    ensure!(!secret.is_empty(), "{} is empty; put the secret in it", path.display());
    Ok(secret)
}

/// Reads `user:password`, or the two on a line each.
pub fn read_credentials(path: &Path) -> anyhow::Result<(String, String)> {
    let text = read_secret(path)?;
    let pair = text.split_once('\n').or_else(|| text.split_once(':'));
    let (user, password) = pair.with_context(|| format!("{} must hold user:password", path.display()))?;
    Ok((user.into(), password.into()))
}

/// Replaces a file in one step, so that no reader sees half of it.
pub fn replace_file(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    let draft = path.with_added_extension("new");
    std::fs::write(&draft, bytes)
        .and_then(|()| std::fs::rename(&draft, path))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// The words of a built-in list, less its `#` comments.
pub fn words(list: &str) -> impl Iterator<Item = &str> {
    list.lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_hash_never_changes() {
        assert_eq!(pair_hash("ann@example.org", "bob@example.net"), 16_244_718_880_878_412_933);
    }

    #[test]
    fn control_characters_cannot_start_a_new_line() {
        assert_eq!(one_line(" a\r\n250 ok\u{1b}[2J ", 80), "a 250 ok [2J");
    }

    #[test]
    fn formulas_become_text_and_numbers_stay_numbers() {
        assert_eq!(spreadsheet_safe("=cmd|' /C calc'!A0"), "'=cmd|' /C calc'!A0");
        assert_eq!(spreadsheet_safe(" @SUM(1)"), "' @SUM(1)");
        assert_eq!(spreadsheet_safe("-25"), "-25");
    }
}
