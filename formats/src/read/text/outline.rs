//! Tells a text table's titles, header and data apart, and names its columns.

use std::ops::Range;

use dblsh_common::{Error, Result};

use super::cell::{Content, content, excerpt};
use super::profile::{self, NUMBER, is_numeric};
use super::record::Record;
use super::words::Claim;
use crate::read::element::Number;
use crate::read::options::{Delimiter, Header, ReadOptions};
use crate::read::payload::PAYLOAD_COLUMN;
use crate::read::table::{Column, Kind, PANDAS_INDEX, is_id_name, is_vector_name};

pub(super) struct Outline<'a> {
    pub(super) columns: Vec<Column>,
    /// The column of GloVe's or word2vec's words.
    pub(super) labels: Option<usize>,
    /// The rows that a word2vec file claims.
    pub(super) claimed_rows: Option<u64>,
    pub(super) header: Option<Record>,
    /// The records from the first row on.
    pub(super) data: &'a [Record],
    pub(super) notes: Vec<String>,
}

impl<'a> Outline<'a> {
    pub(super) fn of(
        records: &'a [Record],
        delimiter: Delimiter,
        options: &ReadOptions,
    ) -> Result<Self> {
        if options.header != Some(Header::No)
            && let Some(outline) = Self::of_word2vec(records, delimiter)
        {
            return Ok(outline);
        }
        let table = Shape { kinds: profile::kinds(records), delimiter };
        if table.kinds.is_empty() {
            return Self::without_numbers(records, options);
        }
        let mut notes = Vec::new();
        let (header, start) = table.divide(records, options.header, &mut notes)?;
        let (above, data) = records.split_at(start);
        let is_title = |record: &&Record| {
            !record.text.starts_with('#')
                && header.as_ref().is_none_or(|header| header.line != record.line)
        };
        if let Some(title) = above.iter().find(is_title) {
            notes.push(format!(
                "skipped the title on line {}: {}",
                title.line,
                excerpt(&title.text)
            ));
        }
        let mut columns = table.columns(header.as_ref());
        correct_by_names(&mut columns, data, options);
        let first = columns
            .iter()
            .position(|column| column.kind != Kind::Blank)
            .filter(|_| header.is_none());
        if let Some(first) =
            first.filter(|_| options.id_column.is_none() && options.vector_column.is_none())
        {
            check_not_ids(data, first, columns.len())?;
            if delimiter == Delimiter::Space && columns[first].kind == Kind::Text {
                check_not_in_labels(data, columns.len())?;
            }
        }
        let labels = first.filter(|&first| columns[first].kind == Kind::Text);
        Ok(Self { columns, labels, claimed_rows: None, header, data, notes })
    }

    /// The first line has the rows and the dimension, and every other a word and its vector.
    fn of_word2vec(records: &'a [Record], delimiter: Delimiter) -> Option<Self> {
        let claim = Claim::of(records).filter(|_| delimiter == Delimiter::Space)?;
        let Claim { rows, dim, has_words } = claim;
        let (data, width) = (&records[1..], dim + usize::from(has_words));
        let width = if data.is_empty() { 0 } else { width };
        let kind = |at| if has_words && at == 0 { Kind::Text } else { NUMBER };
        let columns =
            (0..width).map(|at| Column { name: at.to_string(), kind: kind(at) }).collect();
        let labels = (has_words && width > 0).then_some(0);
        Some(Self {
            columns,
            labels,
            claimed_rows: Some(rows),
            header: None,
            data,
            notes: Vec::new(),
        })
    }

    /// Only an empty file is sound, or a header without rows, or with rows that lack their vectors.
    fn without_numbers(records: &'a [Record], options: &ReadOptions) -> Result<Self> {
        let is_vector =
            |name| is_vector_name(name) || options.vector_column.as_deref() == Some(name);
        let is_known = |name| is_id_name(name) || is_vector_name(name);
        let column = |name: &str| Column { name: name.to_owned(), kind: Kind::Text };
        let columns = match records {
            [] => Vec::new(),
            [header]
                if header.text.contains([',', ';', '\t', '|'])
                    || header.text.split(' ').any(is_known) =>
            {
                header.cells().map(column).collect()
            }
            [header, ..] if header.cells().any(is_vector) => header.cells().map(column).collect(),
            [_, record, ..] | [record] => {
                return Err(Error::invalid(format!(
                    "line {}: there are no numbers in {} or near it; if another sign separates \
                     them, see --delimiter, and if a column holds them in JSON, --vector-column",
                    record.line,
                    excerpt(&record.text)
                )));
            }
        };
        let (header, data) = (records.first().cloned(), records.get(1..).unwrap_or_default());
        Ok(Self { columns, labels: None, claimed_rows: None, header, data, notes: Vec::new() })
    }
}

/// Whether a line is a comment. A row may start with `#` too: in a word, or in Excel's `#N/A`.
pub(super) fn is_comment(record: &Record, first: Option<Kind>, width: usize) -> bool {
    let is_row = || {
        (first == Some(Kind::Text) || !record.text.starts_with("# "))
            && record.width() == width
            && record.cells().any(is_numeric)
    };
    record.text.starts_with('#') && !is_row()
}

/// The columns as the rows show them, before they have names.
struct Shape {
    kinds: Vec<Kind>,
    delimiter: Delimiter,
}

impl Shape {
    /// The header, if there is one, and how many records precede the data.
    fn divide(
        &self,
        records: &[Record],
        stated: Option<Header>,
        notes: &mut Vec<String>,
    ) -> Result<(Option<Record>, usize)> {
        let above = records.iter().take_while(|record| self.is_above_data(record)).count();
        let plain = |at: usize| records[at].uncommented();
        let fitting: Vec<usize> = (0..above).filter(|&at| self.may_be_header(&plain(at))).collect();
        let with_id = fitting.iter().find(|&&at| plain(at).cells().any(is_id_name));
        let uncommented = fitting.iter().find(|&&at| !records[at].text.starts_with('#'));
        if stated == Some(Header::No) {
            return Ok((None, uncommented.copied().unwrap_or(above)));
        }
        if let Some(&at) = with_id.or(uncommented) {
            return Ok((Some(plain(at)), at + 1));
        }
        if let Some(first) = records.get(above)
            && (stated == Some(Header::Yes)
                || self.is_counting_header(first, &records[above + 1..], notes)?)
        {
            return Ok((Some(first.clone()), above + 1));
        }
        // NumPy's `savetxt` writes its header as a comment.
        let commented = fitting.last().map(|&at| plain(at));
        Ok((commented.filter(|header| header.width() == self.kinds.len()), above))
    }

    /// The cells of a record that lie in columns of numbers or lists.
    fn numeric_cells<'a>(&self, record: &'a Record) -> Vec<&'a str> {
        let cells = record.cells().zip(&self.kinds);
        cells
            .filter(|(_, kind)| matches!(kind, Kind::Number(_) | Kind::List(_)))
            .map(|(cell, _)| cell)
            .collect()
    }

    fn is_above_data(&self, record: &Record) -> bool {
        if is_comment(record, self.kinds.first().copied(), self.kinds.len()) {
            return true;
        }
        let is_full = record.width() == self.kinds.len();
        let cells = if is_full { self.numeric_cells(record) } else { record.cells().collect() };
        let numbers: Vec<&str> = cells.iter().copied().filter(|cell| is_numeric(cell)).collect();
        let words = cells.iter().filter(|cell| content(cell) == Content::Words).count();
        if !is_full || record.filled_width() * 2 <= self.kinds.len() {
            // A title, which a spreadsheet pads with empty cells.
            let has_words = record.cells().any(|cell| content(cell) == Content::Words);
            return has_words && words >= numbers.len();
        }
        let has_index = record.cell(0).is_empty() && self.kinds[0] != Kind::Blank;
        (words > 0 && numbers.is_empty())
            || cells.iter().any(|cell| is_id_name(cell))
            || ((words > 0 || has_index) && counts_from_zero(&numbers) && !numbers.is_empty())
    }

    /// A line of another width still counts if it is too wide for a title: its rows are ragged.
    fn may_be_header(&self, record: &Record) -> bool {
        let needed =
            self.kinds.iter().rposition(|&kind| kind != Kind::Blank).map_or(0, |last| last + 1);
        let width = record.filled_width();
        (needed..=self.kinds.len()).contains(&width)
            || (width > 1 && record.cells().any(is_id_name))
            || (width > 1 && self.lacks_index_name(record))
            || (width > 2 && self.delimiter != Delimiter::Space)
    }

    /// R's `write.table` gives the column of row names no header cell, and quotes the others.
    fn lacks_index_name(&self, header: &Record) -> bool {
        header.width() + 1 == self.kinds.len() && header.text.starts_with('"')
    }

    /// pandas names columns 0, 1, 2. That is a header if no other row is all whole numbers.
    fn is_counting_header(
        &self,
        first: &Record,
        rest: &[Record],
        notes: &mut Vec<String>,
    ) -> Result<bool> {
        let cells = self.numeric_cells(first);
        if first.width() != self.kinds.len() || !counts_from_zero(&cells) {
            return Ok(false);
        }
        if first.cells().any(is_id_name) {
            return Ok(true);
        }
        if rest.is_empty()
            || !rest.iter().all(|row| self.numeric_cells(row).into_iter().any(has_fraction))
        {
            return Err(Error::invalid(format!(
                "line {}: {} may be a header or a row; say which with --header yes or --header no",
                first.line,
                excerpt(&first.text)
            )));
        }
        notes.push(format!("took line {} for a header; --header no reads it as a row", first.line));
        Ok(true)
    }

    /// Without a header, columns are named by their positions.
    fn columns(&self, header: Option<&Record>) -> Vec<Column> {
        let Some(header) = header else {
            let column = |(at, &kind): (usize, &Kind)| Column { name: at.to_string(), kind };
            return self.kinds.iter().enumerate().map(column).collect();
        };
        let unnamed = self.lacks_index_name(header).then_some("");
        let mut names: Vec<&str> = unnamed.into_iter().chain(header.cells()).collect();
        while names.len() > self.kinds.len() && names.pop_if(|name| name.is_empty()).is_some() {}
        let column = |(at, name): (usize, &str)| {
            let (name, kind) = match (name, self.kinds.get(at).copied().unwrap_or(NUMBER)) {
                ("", Kind::Blank) => (String::new(), Kind::Blank),
                ("", kind) if at == 0 => (PANDAS_INDEX.to_owned(), kind),
                ("", kind) => (format!("Unnamed: {at}"), kind),
                // An export whose first points have no payload.
                (PAYLOAD_COLUMN, Kind::Blank) => (name.to_owned(), Kind::Text),
                (name, Kind::Blank) => (name.to_owned(), NUMBER),
                (name, kind) => (name.replace("\"\"", "\""), kind),
            };
            Column { name, kind }
        };
        names.into_iter().enumerate().map(column).collect()
    }
}

/// Where the first rows mislead: an id or a payload that looks like a vector, or only null vectors.
fn correct_by_names(columns: &mut [Column], data: &[Record], options: &ReadOptions) {
    for (at, Column { name, kind }) in columns.iter_mut().enumerate() {
        let is_flagged = |flag: &Option<String>| flag.as_deref() == Some(name);
        let mut cells = data.iter().map(|row| row.cell(at));
        *kind = match *kind {
            Kind::List(_) if is_id_name(name) || is_flagged(&options.id_column) => Kind::Text,
            Kind::List(_)
                if name == PAYLOAD_COLUMN && cells.any(|cell| cell.starts_with("{\"")) =>
            {
                Kind::Text
            }
            NUMBER
                if (is_vector_name(name) || is_flagged(&options.vector_column))
                    && cells.all(|cell| content(cell) == Content::Missing) =>
            {
                Kind::List(Number::F64)
            }
            kind => kind,
        };
    }
}

fn counts_from_zero(cells: &[&str]) -> bool {
    cells.iter().enumerate().all(|(number, cell)| *cell == number.to_string())
}

fn has_fraction(cell: &str) -> bool {
    cell.contains(['.', ',', 'e', 'E'])
}

fn are_fractional(data: &[Record], mut columns: Range<usize>) -> bool {
    columns.all(|at| data.iter().any(|row| has_fraction(row.cell(at)) && is_numeric(row.cell(at))))
}

/// Between spaces, `Chapter 3 0.5 0.25` does not say where its label ends.
fn check_not_in_labels(data: &[Record], width: usize) -> Result<()> {
    let are_whole = data.len() > 2 && data.iter().all(|row| row.cell(1).parse::<u64>().is_ok());
    if !are_whole || width < 4 || !are_fractional(data, 2..width) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the whole numbers in column 1 may end the labels, as in {}; if so, put tabs between the \
         cells or pass --vector-column 2..{last}, and otherwise --vector-column 1..{last}",
        excerpt(&format!("{} {}", data[0].cell(0), data[0].cell(1))),
        last = width - 1
    )))
}

/// Rising whole numbers before columns of fractions are more often ids than a dimension.
fn check_not_ids(data: &[Record], first: usize, width: usize) -> Result<()> {
    let ids: Option<Vec<u64>> = data.iter().map(|row| row.cell(first).parse().ok()).collect();
    let rises = ids.is_some_and(|ids| ids.len() > 2 && ids.is_sorted_by(|a, b| a < b));
    if !rises || first + 1 == width || !are_fractional(data, first + 1..width) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "there is no header, and column {first} may hold ids; pass --id-column {first} if so, or \
         else --vector-column {first}..{}",
        width - 1
    )))
}
