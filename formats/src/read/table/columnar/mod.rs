//! Reads rows from a file that stores groups of rows column by column: Parquet or Arrow.
//!
//! A format describes its columns by their [`Shape`], and decodes one into [`Slices`] on demand.
//! Ids, vectors and payloads are all read from those, and so alike in both formats.

mod candidates;
mod cell;
mod cursor;
mod dimensions;
mod id;
mod json;
mod pandas;
mod payload_columns;
mod place;
mod plan;
mod shape;
mod sparse;
mod vector;

use dblsh_common::{Error, Result};

use super::{Outset, Row, Rows, Selection};
use crate::read::element::Number;
use crate::read::options::ReadOptions;
use crate::read::payload::Scalar;
use crate::read::source::{Opened, place};
use cursor::Cursor;
use dimensions::Dimensions;
use pandas::WithRange;
use payload_columns::PayloadColumns;
use place::at_column;
use plan::Plan;

pub(in crate::read) use cursor::{Slices, slice_rows};
pub(in crate::read) use shape::{MAX_LEAVES, Shape, number_of};

/// What a file says of itself before any row.
pub(in crate::read) struct Schema {
    pub(in crate::read) columns: Vec<StoredColumn>,
    pub(in crate::read) rows: Option<u64>,
    /// The JSON that pandas keeps under the key `pandas`.
    pub(in crate::read) pandas: Option<String>,
}

pub(in crate::read) struct StoredColumn {
    pub(in crate::read) name: String,
    pub(in crate::read) shape: Shape,
    /// Whether its Arrow type is a dictionary or runs of such values.
    pub(in crate::read) is_encoded: bool,
}

/// A file's row groups or record batches, in order.
pub(in crate::read) trait Groups: Send {
    /// Moves on to the next group and returns its number of rows, or `None` at the end.
    fn advance(&mut self) -> Result<Option<u64>>;

    /// The rows of every group, if the file lists them.
    fn lengths(&self) -> Option<Vec<u64>>;

    /// The length that a column's lists in the present group have if all are alike, where the file
    /// tells that without any being read.
    fn list_length(&self, _column: usize) -> Option<usize> {
        None
    }

    /// Starts on a column in the present group, as often as it is asked.
    fn slices(&mut self, column: usize) -> Result<Slices>;
}

pub(in crate::read) fn open(
    mut groups: Box<dyn Groups>,
    schema: &Schema,
    options: &ReadOptions,
) -> Result<Opened> {
    let first = Group::next(&mut *groups).map_err(|error| error.context(place(0, None)))?;
    let first_rows = first.as_ref().map_or(0, |group| group.rows);
    let plan = match Plan::new(schema, &mut *groups, first_rows, options) {
        Ok(plan) if first.is_some() || states_width(&plan) => plan,
        Err(error) if first.is_some() => return Err(error),
        // Without values to go by, pandas and others make the types of the columns up.
        _ => {
            let outset = Outset { number: Number::F32, dim: None, rows: Some(0) };
            return super::open(Box::new(NoRows), outset, Selection::default(), options);
        }
    };
    let stated_width = width_for_a_slice(&*groups, schema, &plan, options);
    if let Some(index) = plan.range.clone() {
        let column = schema.columns.len();
        groups = Box::new(WithRange { groups, index, column, rows: 0..first_rows });
    }
    // Gathering a group's columns is slow, so a first row is read only if text ids may be refused.
    let is_number = |shape: &Shape| matches!(shape, Shape::Scalar(Scalar::Number(_)));
    let has_text_ids = plan.id.as_ref().is_some_and(|id| !is_number(&id.shape));
    let dim =
        (!plan.selection.is_list && !has_text_ids).then_some(plan.vector.len()).or(stated_width);
    let outset = Outset { number: plan.number, dim, rows: schema.rows };
    let selection = plan.selection.clone();
    let reader = Columnar { groups, plan, skips_bad_rows: options.skip_bad_rows, group: first };
    super::open(Box::new(reader), outset, selection, options)
}

/// The first row may be another slice's, and reading it would cost a page of each column.
fn width_for_a_slice(
    groups: &dyn Groups,
    schema: &Schema,
    plan: &Plan,
    options: &ReadOptions,
) -> Option<usize> {
    let [place] = &plan.vector[..] else { return None };
    let Shape::List(item) = &place.shape else { return None };
    let is_plain = matches!(**item, Shape::Scalar(Scalar::Number(_)))
        && schema.columns[place.column].shape == place.shape;
    // A null counts as one value, so the count is wrong only for a file that is refused anyway.
    let is_wanted = options.slice.is_some() && !options.skip_bad_rows && is_plain;
    groups.list_length(place.column).filter(|&length| is_wanted && length > 1)
}

/// Whether the columns of a file without rows can be trusted: a typed list, or numbered columns.
fn states_width(plan: &Plan) -> bool {
    let is_numbered = |name: &str| name.ends_with(|sign: char| sign.is_ascii_digit());
    match &plan.vector[..] {
        [only] => plan.selection.is_list && matches!(only.shape, Shape::List(_)),
        several => several.iter().all(|place| is_numbered(&place.name)),
    }
}

struct NoRows;

impl Rows for NoRows {
    fn next(&mut self, _: &mut Row) -> Result<bool> {
        Ok(false)
    }
}

struct Columnar {
    groups: Box<dyn Groups>,
    plan: Plan,
    skips_bad_rows: bool,
    /// `None` at the end.
    group: Option<Group>,
}

/// The present group. Its columns are opened when they are first needed.
struct Group {
    rows: u64,
    next_row: u64,
    ids: Option<Cursor>,
    contents: Option<(Vectors, PayloadColumns)>,
}

enum Vectors {
    Whole(Cursor),
    Dimensions(Dimensions),
}

impl Group {
    /// The next group that has rows.
    fn next(groups: &mut dyn Groups) -> Result<Option<Self>> {
        while let Some(rows) = groups.advance()? {
            if rows > 0 {
                return Ok(Some(Self { rows, next_row: 0, ids: None, contents: None }));
            }
        }
        Ok(None)
    }

    /// Reads the id of the next row, and says whether it has one. A null leaves `row.id` unset.
    fn read_id(&mut self, groups: &mut dyn Groups, plan: &Plan, row: &mut Row) -> Result<bool> {
        let Some(place) = &plan.id else {
            return Ok(false);
        };
        let cursor = match &mut self.ids {
            Some(cursor) => cursor,
            unopened => unopened.insert(place.cursor(groups, self.rows)?),
        };
        let Some(cell) = place.next(cursor)? else {
            return Ok(false);
        };
        id::set(&place.shape, cell.bytes(), &mut row.id).map_err(at_column(&place.name))?;
        Ok(true)
    }

    /// Reads the vector and the payload of the next row.
    fn read_contents(
        &mut self,
        groups: &mut dyn Groups,
        plan: &Plan,
        skips_bad_rows: bool,
        row: &mut Row,
    ) -> Result<()> {
        let Plan { selection, vector: places, number, payload_shapes, .. } = plan;
        let (vectors, payloads) = match &mut self.contents {
            Some(contents) => contents,
            unopened => {
                let vectors = if selection.is_list {
                    Vectors::Whole(places[0].cursor(groups, self.rows)?)
                } else {
                    let all =
                        Dimensions::gather(groups, places, *number, self.rows, skips_bad_rows);
                    Vectors::Dimensions(all?)
                };
                let payloads =
                    PayloadColumns::open(groups, &selection.fields, payload_shapes, self.rows)?;
                unopened.insert((vectors, payloads))
            }
        };
        match vectors {
            Vectors::Dimensions(dimensions) => dimensions.read(self.next_row, places, row)?,
            Vectors::Whole(cursor) => {
                let place = &places[0];
                let found = vector::append(&place.shape, place.next(cursor)?, &mut row.values);
                if let Some(fault) = found.map_err(at_column(&place.name))?.fault(&place.name) {
                    row.reject_vector(fault);
                }
            }
        }
        payloads.next(&selection.fields, &mut row.payload)
    }
}

impl Columnar {
    /// Moves on if the present group has been read.
    fn turn_group(&mut self) -> Result<()> {
        if self.group.take_if(|group| group.next_row == group.rows).is_some() {
            self.group = Group::next(&mut *self.groups)?;
        }
        Ok(())
    }
}

impl Rows for Columnar {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        self.turn_group()?;
        let Some(group) = &mut self.group else {
            return Ok(false);
        };
        let has_id = group.read_id(&mut *self.groups, &self.plan, row)?;
        group.read_contents(&mut *self.groups, &self.plan, self.skips_bad_rows, row)?;
        group.next_row += 1;
        match &self.plan.id {
            Some(id) if !has_id && row.bad_vector.is_none() => {
                Err(Error::invalid(format!("column {:?} is null", id.name)))
            }
            _ => Ok(true),
        }
    }

    fn cut_near(&self, row: u64) -> Option<u64> {
        let ends = self.groups.lengths()?.into_iter().scan(0u64, |end, rows| {
            *end = end.saturating_add(rows);
            Some(*end)
        });
        std::iter::once(0).chain(ends).min_by_key(|cut| cut.abs_diff(row))
    }

    fn skip(&mut self, mut rows: u64) -> Result<()> {
        while let Some(group) = self.group.take_if(|_| rows > 0) {
            rows = rows.saturating_sub(group.rows - group.next_row);
            self.group = Group::next(&mut *self.groups)?;
        }
        Ok(())
    }

    fn next_id(&mut self, row: &mut Row) -> Result<bool> {
        self.turn_group()?;
        let Some(group) = &mut self.group else {
            return Ok(false);
        };
        group.read_id(&mut *self.groups, &self.plan, row)?;
        group.next_row += 1;
        Ok(true)
    }
}
