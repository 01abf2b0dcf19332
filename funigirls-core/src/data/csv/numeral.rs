//! What one cell's text can mean.

use jiff::civil::{Date, DateTime, Time};
use unicode_normalization::UnicodeNormalization;

use crate::runtime::items::Items;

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

/// A number at the start of some bytes.
pub(super) struct Decimal {
    pub value: f64,
    pub length: usize,
    pub prints_as_written: bool,
}

/// The common case, of up to 15 digits and no exponent, where one division rounds correctly.
#[inline(always)]
pub(super) fn short_decimal(bytes: &[u8]) -> Option<Decimal> {
    const POWERS: [f64; 16] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let bytes = bytes.first_chunk::<24>()?;
    let sign = usize::from(bytes[0] == b'-');
    let (mut end, mut digits) = (sign, 0_u64);
    while end < 15 && bytes[end].is_ascii_digit() {
        (digits, end) = (10 * digits + u64::from(bytes[end] - b'0'), end + 1);
    }
    let (whole, mut places) = (end - sign, 0);
    if bytes[end] == b'.' {
        // Eight bytes at once, since a loop's end would be mispredicted.
        let word = u64::from_le_bytes(*bytes[end + 1..].first_chunk()?) ^ 0x3030_3030_3030_3030;
        let others = (word | word.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080;
        places = others.trailing_zeros() as usize / 8;
        let word = word.checked_shl(64 - 8 * places as u32)?;
        let pairs = (word.wrapping_mul(10) + (word >> 8)) & 0x00FF_00FF_00FF_00FF;
        let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_FFFF_0000_FFFF;
        let eight = (fours.wrapping_mul(10_000) + (fours >> 32)) & 0xFFFF_FFFF;
        (digits, end) = (
            digits.wrapping_mul(POWERS[places] as i64 as u64).wrapping_add(eight),
            end + 1 + places,
        );
    }
    (whole > 0 && end <= 15).then(|| Decimal {
        value: f64::from_bits(
            (digits as i64 as f64 / POWERS[places]).to_bits() | (sign as u64) << 63,
        ),
        length: end,
        prints_as_written: !((whole > 1) & (bytes[sign] == b'0')
            | (places > 0) & (bytes[end - 1] == b'0')),
    })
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
    let figures = day.split(['/', '.', '-']).into_vec();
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

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn a_short_decimal_is_what_the_standard_library_reads() {
        let (mut random, mut found) = (crate::runtime::random::stream(1, 0), 0);
        for _ in 0..200_000 {
            let letters = b"00012345678990123456789..-,e\xFF\x8A/:";
            let bytes =
                Vec::from_iter((0..24).map(|_| letters[random.random_range(0..letters.len())]));
            if let Some(own) = short_decimal(&bytes) {
                let text = str::from_utf8(&bytes[..own.length]).unwrap();
                assert_eq!(own.value.to_bits(), text.parse::<f64>().unwrap().to_bits(), "{text}");
                assert_eq!(own.prints_as_written, own.value.to_string() == text, "{text}");
                found += 1;
            }
        }
        assert!(found > 100_000);
    }
}
