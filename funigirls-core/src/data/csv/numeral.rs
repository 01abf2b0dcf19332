//! What one cell's text can mean.

use jiff::civil::{Date, DateTime, Time};
use unicode_normalization::UnicodeNormalization;

/// The text without stray spaces and quotes, and with its accents composed.
pub(super) fn clean(text: &str) -> String {
    fn trim(text: &str) -> &str {
        text.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}' | '\u{1A}')
        })
    }
    let text = trim(text);
    let unquoted = text
        .strip_prefix('=')
        .unwrap_or(text)
        .strip_prefix('"')
        .and_then(|inner| inner.strip_suffix('"'));
    unquoted.map_or(text, trim).nfc().map(|c| if c == '\u{A0}' { ' ' } else { c }).collect()
}

/// The number that a cell is under one decimal mark. Thousands may be grouped, strictly in threes.
pub(super) fn number(text: &str, decimal: char) -> Option<f64> {
    let text = text.replace('\u{2212}', "-");
    let (whole, fraction) = text.split_once(decimal).unwrap_or((&text, ""));
    let is_grouping =
        |c: char| matches!(c, '.' | ',' | ' ' | '\'' | '\u{2019}' | '\u{202F}' | '\u{2009}');
    if !whole.contains(is_grouping) {
        return (!fraction.contains(is_grouping))
            .then(|| text.replace(decimal, ".").parse().ok())?;
    }
    let mut groups = whole.trim_start_matches(['-', '+']).split(is_grouping);
    let is_grouped = groups
        .next()
        .is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3);
    is_grouped.then(|| format!("{}.{fraction}", whole.replace(is_grouping, "")).parse().ok())?
}

/// Whether a number with a decimal point, such as `1.234`, could as well be grouped thousands.
#[inline]
pub(super) fn could_be_grouped(text: &[u8]) -> bool {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    (5..=7).contains(&digits.len()) && digits[digits.len() - 4] == b'.' && digits[0] != b'0'
}

/// Whether a plain number's shortest form is its text. A long fraction is a measurement and no
/// code, so its last digits are not worth keeping.
#[inline]
pub(super) fn prints_as_written(text: &[u8]) -> bool {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let (has_point, has_letter) = digits
        .iter()
        .fold((false, false), |seen, &byte| (seen.0 | (byte == b'.'), seen.1 | (byte > b'9')));
    match digits {
        _ if digits.len() > 15 => has_point,
        [b'+' | b'.', ..] | [b'0', b'0'..=b'9', ..] | [.., b'.'] => false,
        [.., b'0'] if has_point => false,
        _ => !has_letter,
    }
}

/// An ISO date, with or without a time, as days since 1970.
pub(super) fn days(text: &str) -> Option<f64> {
    text.as_bytes().get(4).filter(|&&mark| mark == b'-')?;
    let midnight = |date: Date| date.to_datetime(Time::MIN);
    let since_1970 = match text.parse::<jiff::Timestamp>() {
        Ok(instant) => instant.as_duration(),
        Err(_) => {
            text.parse::<DateTime>().ok()?.duration_since(midnight(Date::constant(1970, 1, 1)))
        }
    };
    Some(since_1970.as_secs_f64() / 86_400.0)
}

pub(super) fn truth(text: &str) -> Option<bool> {
    [false, true].into_iter().find(|flag| text.eq_ignore_ascii_case(&flag.to_string()))
}

/// Whether this is a date such as `31/01/2024`, `31-Jan-24` or `January 31, 2024`.
fn is_other_date(text: &str) -> bool {
    const MONTHS: &str =
        "january february march april may june july august september october november december";
    let is_month = |part: &&str| {
        part.len() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(&part.to_lowercase()))
    };
    let is_count = |part: &&str| part.parse::<u16>().is_ok();
    let day = text.split([' ', 'T']).next().unwrap_or_default();
    let figures = Vec::from_iter(day.split(['/', '.', '-']));
    let words = text.split([' ', ',', '/', '.', '-']).filter(|part| !part.is_empty());
    let (months, others): (Vec<_>, Vec<_>) = words.take(3).partition(is_month);
    (months.len() == 1 && others.len() == 2 && others.iter().all(is_count))
        || (figures.iter().all(is_count)
            && matches!(figures[..], [a, b, c] if b.len() <= 2 && a.len().max(c.len()) >= 2))
}

/// What stands before and after the figures of a cell such as `R$ 1.200,50`.
fn around_figures(text: &str) -> Option<[&str; 2]> {
    let is_digit = |c: char| c.is_ascii_digit();
    let (start, end) = (text.find(is_digit)?, text.rfind(is_digit)? + 1);
    let is_figure = |c: char| is_digit(c) || c.is_whitespace() || ".,'\u{2019}".contains(c);
    let is_idle = |c: char| c.is_whitespace() || "-\u{2212}+.,/".contains(c);
    text[start..end]
        .chars()
        .all(is_figure)
        .then(|| [&text[..start], &text[end..]].map(|side| side.trim_matches(is_idle)))
}

fn is_money(text: &str) -> bool {
    const NAMES: &str = "USD EUR GBP JPY CNY RMB INR CHF CAD AUD NZD BRL MXN RUB ZAR SEK NOK DKK PLN \
                         CZK HUF KRW TRY SGD HKD Rs Rp RM kr zł Kč Ft lei руб грн 円 元 원";
    let is_sign = |c: char| matches!(c, '$' | '¢'..='¥' | '\u{20A0}'..='\u{20CF}' | '֏' | '؋' | '৳' | '฿' | '៛' | '﷼' | '＄' | '￠' | '￡' | '￥' | '￦');
    let is_currency = |side: &&str| {
        (side.contains(is_sign) && side.chars().count() <= 4)
            || NAMES.split(' ').any(|name| name == *side)
    };
    around_figures(text).is_some_and(|sides| {
        sides.iter().any(is_currency) && sides.iter().all(|side| side.chars().count() <= 4)
    })
}

/// What follows the number in a cell such as `5.2 kg`.
pub(super) fn unit(text: &str) -> Option<&str> {
    let [before, after] = around_figures(text)?;
    (before.is_empty() && !after.is_empty()).then_some(after)
}

/// Why a cell that is no number is no ordinary level either.
pub(super) fn disguise(text: &str) -> Option<&'static str> {
    let is_number = |text: &str| number(text, '.').or(number(text, ',')).is_some();
    let bare = text.replace(['%', '‰', '(', ')'], "");
    match bare.trim() {
        _ if text.starts_with('#') && text.ends_with(['!', '?', '#']) => {
            Some("that is a spreadsheet's error; mend the cell, or list it as `missing`")
        }
        _ if is_other_date(text) => Some(
            "only a date in the form 2024-01-31 is read as one; rewrite the dates, or write \
             factor( ) around the name",
        ),
        bare if is_money(bare) => Some("an amount of money must be written without its currency"),
        bare if is_number(bare) || bare.strip_suffix('-').is_some_and(is_number) => {
            Some("a number must be written without its unit or brackets")
        }
        _ => None,
    }
}

/// What is left of a level without its letter case, its letters' width, and its punctuation
/// between words.
pub(super) fn essence(level: &str) -> String {
    let level = String::from_iter(level.nfkc());
    let is_numeric = level.contains(|c: char| c.is_ascii_digit());
    let is_idle = |c: char| {
        c.is_whitespace()
            || matches!(c, '_' | '\'' | '\u{2019}' | '"')
            || (!is_numeric && matches!(c, '.' | ',' | '-'))
    };
    let sign = if level.ends_with('-') { "-" } else { "" };
    level.trim_end_matches(['.', ',', ';', ':', '!', '?', '*']).to_lowercase().replace(is_idle, "")
        + sign
}
