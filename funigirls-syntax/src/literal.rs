//! Names and texts that stand for values.

/// R's constants. A column may have one of these names too, so they are constants only in options.
pub const CONSTANTS: [&str; 4] = ["T", "F", "Inf", "pi"];

/// A date such as `2020-03-15`, perhaps with a time such as ` 12:30`, as days since 1970.
pub fn days(text: &str) -> Option<f64> {
    let (date, time) = text.split_once([' ', 'T']).unwrap_or((text, "0:0"));
    let parts = |text: &str, mark| {
        text.split(mark)
            .map(|part| part.parse::<u16>().ok().map(i32::from))
            .collect::<Option<Vec<_>>>()
    };
    let [year @ 1000..=9999, month @ 1..=12, day] = parts(date, '-')?[..] else { return None };
    let seconds = match parts(time, ':')?[..] {
        [hour @ 0..24, minute @ 0..60] => 3600 * hour + 60 * minute,
        [hour @ 0..24, minute @ 0..60, second @ 0..60] => 3600 * hour + 60 * minute + second,
        _ => return None,
    };
    // In a year that begins in March, the leap day comes last.
    let first_of = |month: i32| {
        let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
        365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 - 719_468
    };
    (1..=first_of(month + 1) - first_of(month))
        .contains(&day)
        .then(|| f64::from(first_of(month) + day - 1) + f64::from(seconds) / 86_400.0)
}

#[cfg(test)]
mod tests {
    use super::days;

    #[test]
    fn dates_are_those_of_r() {
        // as.numeric(as.Date(…))
        let dates = ["1970-01-01", "2020-02-29", "1899-12-31", "2024-01-31T12:00:00"];
        assert_eq!(dates.map(days), [0.0, 18_321.0, -25_568.0, 19_753.5].map(Some));
        assert_eq!(["2021-02-29", "2021-13-01", "21-01-01", "a"].map(days), [None; 4]);
    }
}
