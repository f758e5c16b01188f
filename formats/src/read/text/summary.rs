//! Tells a spreadsheet's row of totals or averages from a point that merely has such a name.

use super::cell::{self, is_missing};
use super::layout::Layout;
use super::record::Record;
use crate::read::options::Decimal;
use crate::read::table::{Selection, vector_text};

/// What spreadsheets and people call such a row, in lower case.
const WORDS: &[&str] = &[
    "total",
    "totals",
    "subtotal",
    "sum",
    "sums",
    "average",
    "averages",
    "avg",
    "mean",
    "all",
    "overall",
    "summe",
    "gesamt",
    "gesamtsumme",
    "gesamtergebnis",
    "ergebnis",
    "insgesamt",
    "zwischensumme",
    "mittelwert",
    "durchschnitt",
    "somme",
    "moyenne",
    "totale",
    "somma",
    "media",
    "suma",
    "promedio",
    "soma",
    "totaal",
    "gemiddelde",
    "summa",
    "totalt",
    "razem",
    "celkem",
    "toplam",
    "итого",
    "Итого",
    "всего",
    "Всего",
    "合计",
    "总计",
    "合計",
    "総計",
    "平均",
    "합계",
];

/// Rows that cannot be checked by sums, and so count only after a row that was.
const FOLLOWING_WORDS: &[&str] =
    &["min", "minimum", "max", "maximum", "median", "count", "std", "stdev", "sd", "variance"];

const MAX_LABEL_BYTES: usize = 40;

/// A label may follow so many other columns that are no part of the vector.
const LABEL_COLUMNS: usize = 3;

pub(super) struct Summaries {
    label_columns: Vec<usize>,
    id: Option<usize>,
    /// Whether the header has no quotes, so that those around a label make it a point's name.
    quotes_mark_points: bool,
    all: Sums,
    /// The sums as they were at the latest summary, from which a subtotal counts.
    earlier: Sums,
}

#[derive(Clone, Default)]
struct Sums {
    rows: u64,
    values: Vec<f64>,
}

/// A value of a summary, and the unit of its last digit if it has a fraction.
struct Shown {
    dimension: usize,
    value: f64,
    unit: Option<f64>,
}

/// Whether a cell is like `Total`, `Grand Total:` or `Max`.
pub(super) fn is_label(cell: &str) -> bool {
    has_word(cell, WORDS) || has_word(cell, FOLLOWING_WORDS)
}

fn has_word(cell: &str, words: &[&str]) -> bool {
    let is_known = |own: &str| words.iter().any(|word| own.eq_ignore_ascii_case(word));
    cell.len() <= MAX_LABEL_BYTES
        && !cell.starts_with(|sign: char| sign.is_ascii_digit())
        && cell.split([' ', ':', '(', ')', '*']).any(is_known)
}

impl Summaries {
    pub(super) fn new(layout: &Layout) -> Self {
        let Layout { selection, columns, has_bare_header, .. } = layout;
        let others =
            (0..columns.len()).filter(|at| !selection.vector.contains(at)).take(LABEL_COLUMNS);
        let mut label_columns: Vec<usize> = others.chain([0]).chain(selection.id).collect();
        label_columns.sort_unstable();
        label_columns.dedup();
        Self {
            label_columns,
            id: selection.id,
            quotes_mark_points: *has_bare_header,
            all: Sums::default(),
            earlier: Sums::default(),
        }
    }

    /// Counts a point, whose values are little-endian `f64`s.
    pub(super) fn add(&mut self, values: &[u8]) {
        let values = values.as_chunks().0;
        self.all.values.resize(values.len(), 0.0);
        self.all.rows += 1;
        for (sum, &packed) in self.all.values.iter_mut().zip(values) {
            let value = f64::from_le_bytes(packed);
            *sum += if value.is_finite() { value } else { 0.0 };
        }
    }

    /// The column in which a row is named as a summary would be. What follows a point's own id is
    /// its payload, whatever it says.
    pub(super) fn label(&self, record: &Record) -> Option<usize> {
        let follows_id = |at| self.id.is_some_and(|id| id < at && !record.cell(id).is_empty());
        let is_marked = |at| self.quotes_mark_points && record.is_quoted(at);
        let mut columns = self.label_columns.iter().copied();
        columns.find(|&at| is_label(record.cell(at)) && !follows_id(at) && !is_marked(at))
    }

    /// Whether a row with a [`Self::label`] sums up the points above it. Within the table, only a
    /// sum of several rows counts.
    pub(super) fn confirm(
        &mut self,
        record: &Record,
        selection: &Selection,
        decimal: Decimal,
        is_at_end: bool,
    ) -> bool {
        let Some(label) = self.label(record).filter(|_| self.all.rows > 0) else {
            return false;
        };
        let names_row =
            selection.id == Some(label) || (0..label).all(|at| record.cell(at).is_empty());
        let follows_summary = self.earlier.rows == self.all.rows;
        let is_summary = match shown(record, selection, label, decimal) {
            _ if follows_summary && is_at_end && names_row => true,
            _ if !has_word(record.cell(label), WORDS) => false,
            Some(shown) if shown.is_empty() => is_at_end && names_row,
            Some(shown) => {
                let latest = self.all.since(&self.earlier);
                let fewest_rows = if is_at_end && names_row { 1 } else { 2 };
                let sums = [&self.all, &latest].into_iter();
                sums.filter(|sums| sums.rows >= fewest_rows).any(|sums| {
                    ((is_at_end || (names_row && shown.len() > 1)) && sums.add_up_to(&shown))
                        || (is_at_end && sums.average_to(&shown))
                })
            }
            None => false,
        };
        if is_summary {
            self.earlier = self.all.clone();
        }
        is_summary
    }
}

/// The values that a row shows, which leaves out empty cells and formulas. None if it has others.
fn shown(
    record: &Record,
    selection: &Selection,
    label: usize,
    decimal: Decimal,
) -> Option<Vec<Shown>> {
    let mut shown = Vec::new();
    for (dimension, &at) in selection.vector.iter().enumerate() {
        let cell = record.cell(at);
        if at == label || is_missing(cell) || cell.starts_with('=') || cell.starts_with('#') {
            continue;
        }
        if !selection.is_list {
            let (value, unit) = (cell::parse(cell, decimal)?, unit_of(cell));
            shown.push(Shown { dimension, value, unit });
        } else if !cell::is_number(cell) {
            let mut values = Vec::new();
            vector_text::append(&record.unescaped(at), &mut values).ok()?;
            let values = values.as_chunks().0.iter().map(|&packed| f64::from_le_bytes(packed));
            let listed = |(dimension, value)| Shown { dimension, value, unit: None };
            shown.extend(values.enumerate().map(listed));
        }
    }
    Some(shown)
}

fn unit_of(number: &str) -> Option<f64> {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let decimals = mantissa.split_once(['.', ','])?.1.len();
    Some(10f64.powf(exponent.parse::<f64>().ok()? - decimals as f64))
}

impl Sums {
    fn since(&self, earlier: &Self) -> Self {
        let before = earlier.values.iter().chain(std::iter::repeat(&0.0));
        let values = self.values.iter().zip(before).map(|(sum, before)| sum - before).collect();
        Self { rows: self.rows - earlier.rows, values }
    }

    /// A spreadsheet adds values that have more digits than it shows.
    fn add_up_to(&self, shown: &[Shown]) -> bool {
        self.agree(shown, 1.0, (self.rows as f64).sqrt())
    }

    fn average_to(&self, shown: &[Shown]) -> bool {
        self.agree(shown, self.rows as f64, 1.0)
    }

    fn agree(&self, shown: &[Shown], divisor: f64, units: f64) -> bool {
        let largest = self.values.iter().fold(0.0, |largest, sum| sum.abs().max(largest));
        shown.iter().all(|Shown { dimension, value, unit }| {
            let slack = 1e-4 * largest / divisor + units * unit.unwrap_or(0.0);
            self.values.get(*dimension).is_some_and(|sum| (sum / divisor - value).abs() <= slack)
        })
    }
}
