//! What a reader finds out before its first row: from all parts, or for a slice from as few as can be.

use std::ops::Range;

use dblsh_common::{Error, Result};

use super::dispatch::stated_ending;
use super::folder::PartFile;
use super::options::{IdChoice, ReadOptions};
use super::part::Part;
use super::slice::{self, Share, Slice};
use super::source::Reach;
use super::survey::Survey;
use super::text;

/// A reader that stands before its first row.
pub(super) struct Opening {
    /// As given, except that the types of columns and the choice of text ids have been added.
    pub(super) options: ReadOptions,
    pub(super) survey: Survey,
    pub(super) estimated_rows: Option<u64>,
    pub(super) file: PartFile,
    pub(super) part: Part,
    /// Those of `part` that are to be read.
    pub(super) rows: Range<u64>,
    /// The rows in the parts before it.
    pub(super) earlier_rows: u64,
    /// Without a share, all of a part is read.
    pub(super) later: Vec<(PartFile, Option<Share>)>,
    /// Whether the columns of text have been left without types, since the first part has none.
    pub(super) lacks_column_types: bool,
}

impl Opening {
    /// Looks at every part, so that parts that disagree fail before any row is used.
    pub(super) fn whole(
        mut files: Vec<PartFile>,
        mut options: ReadOptions,
        notes: Vec<String>,
    ) -> Result<Self> {
        add_column_types(&files, &mut options);
        let file = files.remove(0);
        let mut part = Part::open(&file, &options)?;
        let mut survey = Survey::new(&part, options.ids, Reach::AllRows, notes);
        survey.add(&file, &mut part)?;
        for file in &files {
            survey.add(file, &mut Part::open(file, &options)?)?;
        }
        options.ids = survey.ids;
        if part.opened.source.is_spent() {
            part = Part::open(&file, &options)?;
        } else if options.ids == IdChoice::Text {
            part.opened.source.use_text_ids();
        }
        Ok(Self {
            options,
            estimated_rows: survey.rows,
            survey,
            file,
            part,
            rows: 0..u64::MAX,
            earlier_rows: 0,
            later: files.into_iter().map(|file| (file, None)).collect(),
            lacks_column_types: false,
        })
    }

    /// All slices go by the first part that has rows, and so agree without reading each other's.
    pub(super) fn slice(
        files: Vec<PartFile>,
        slice: &Slice,
        mut options: ReadOptions,
        notes: Vec<String>,
    ) -> Result<Self> {
        let (mut survey, mut at, mut part) = survey_start(&files, &options, notes)?;
        options.ids = survey.ids;
        let lacks_column_types = !needs_column_types(&files[at], &part, &options);
        if !lacks_column_types {
            survey.notes.push(
                "to give each column one type, every slice may read all the text; --cell-types or \
                 --no-payload avoids that"
                    .to_owned(),
            );
            add_column_types(&files, &mut options);
            part = Part::open(&files[at], &options)?;
            survey.add_notes(&part);
        } else if part.opened.source.is_spent() {
            part = Part::open(&files[at], &options)?;
        } else if options.ids == IdChoice::Text {
            part.opened.source.use_text_ids();
        }
        let is_numbered = !survey.form.has_ids;
        let has_others = files.len() > 1 || options.slice_among != (0, 0);
        if is_numbered && survey.rows.is_none() && has_others {
            survey.notes.push(
                "the rows have no ids, and this format does not state how many there are; to number \
                 its own, every slice reads through those before them"
                    .to_owned(),
            );
        }
        let shares = shares_of(&files, slice);
        let own_bytes: u64 = shares.iter().flatten().map(Share::bytes).sum();
        let estimated_rows = survey.rows.zip(files[at].size()).and_then(|(rows, bytes)| {
            (u128::from(rows) * u128::from(own_bytes)).checked_div(bytes.into())?.try_into().ok()
        });

        let mut rows = 0..0;
        for (index, share) in shares.iter().enumerate() {
            let Some(share) = share else { continue };
            if index != at {
                (at, part) = (index, Part::open(&files[index], &options)?);
                survey.form.admit(&part)?;
            }
            rows = share.enter(&mut part, &mut survey.notes)?;
            if !rows.is_empty() {
                break;
            }
        }
        let earlier_rows = if is_numbered && !rows.is_empty() {
            slice::rows_in(&files[..at], &options)?
        } else {
            0
        };
        let mut own = files.into_iter().zip(shares).skip(at);
        let (file, _) = own.next().ok_or_else(|| Error::internal("a part was lost"))?;
        let later: Vec<_> = own.filter(|(_, share)| share.is_some()).collect();
        let end = if rows.is_empty() { Some(0) } else { part.opened.source.rows() };
        let count = end.map(|end| end.min(rows.end).saturating_sub(rows.start));
        survey.rows = count.filter(|_| later.is_empty());
        // The parts that have not been looked at may have payloads.
        survey.has_payloads |= options.payloads && has_others;
        Ok(Self {
            options,
            estimated_rows: survey.rows.or(estimated_rows),
            survey,
            file,
            part,
            rows,
            earlier_rows,
            later,
            lacks_column_types,
        })
    }
}

/// Surveys the parts up to the first with vectors, and returns that one with its index.
fn survey_start(
    files: &[PartFile],
    options: &ReadOptions,
    notes: Vec<String>,
) -> Result<(Survey, usize, Part)> {
    let (mut at, mut part) = (0, Part::open(&files[0], options)?);
    let mut survey = Survey::new(&part, options.ids, Reach::FirstRow, notes);
    loop {
        survey.add(&files[at], &mut part)?;
        if survey.form.has_vectors || at + 1 == files.len() {
            return Ok((survey, at, part));
        }
        at += 1;
        part = Part::open(&files[at], options)?;
    }
}

fn shares_of(files: &[PartFile], slice: &Slice) -> Vec<Option<Share>> {
    let sizes = files.iter().map(|file| file.size().unwrap_or(0));
    let shares = sizes.scan(0, |offset, size| {
        *offset += size;
        Some(slice.share(*offset - size, size))
    });
    shares.collect()
}

fn is_text(file: &PartFile, options: &ReadOptions) -> bool {
    text::ENDINGS.contains(&stated_ending(&file.path, options).format())
}

pub(super) fn needs_column_types(file: &PartFile, part: &Part, options: &ReadOptions) -> bool {
    part.opened.has_payloads && !options.cell_types && is_text(file, options)
}

fn add_column_types(files: &[PartFile], options: &mut ReadOptions) {
    let tables = files.iter().filter(|file| is_text(file, options));
    options.column_types = text::column_types(tables.map(|file| &*file.path), options);
}
