//! Where ids or vectors may be: a column, or a field within one, such as `data[0].embedding`.

use dblsh_common::{Error, Result};

use super::cell::Cell;
use super::cursor::Cursor;
use super::{Groups, Shape};
use crate::read::payload::Scalar;

/// A sample is the first few values that are not null, within the first rows.
const SAMPLE_VALUES: usize = 8;
const SAMPLE_ROWS: u64 = 1_000;

#[derive(Clone)]
pub(super) struct Place {
    pub(super) name: String,
    pub(super) column: usize,
    pub(super) shape: Shape,
    steps: Vec<Step>,
    /// Whether the user asked for the first entry of a list. Otherwise it has to be the only one.
    takes_first: bool,
}

#[derive(Clone, Copy)]
enum Step {
    Member(usize),
    Entry,
}

pub(super) fn at_column(name: &str) -> impl Fn(Error) -> Error {
    move |error| error.context(format_args!("column {name:?}"))
}

impl Place {
    pub(super) fn of_column(name: String, column: usize, shape: Shape) -> Self {
        Self { name, column, shape, steps: Vec::new(), takes_first: false }
    }

    pub(super) fn is_column(&self) -> bool {
        self.steps.is_empty()
    }

    /// The members of this struct, or of the structs in this list.
    pub(super) fn members(&self) -> Vec<Self> {
        let (mut name, mut steps, mut shape) = (self.name.clone(), self.steps.clone(), &self.shape);
        while let Shape::List(item) = shape {
            name.push_str("[0]");
            steps.push(Step::Entry);
            shape = item;
        }
        let Shape::Struct(members) = shape else {
            return Vec::new();
        };
        let place = |(at, (member, shape)): (usize, &(String, Shape))| Self {
            steps: [&steps[..], &[Step::Member(at)]].concat(),
            ..Self::of_column(format!("{name}.{member}"), self.column, shape.clone())
        };
        members.iter().enumerate().map(place).collect()
    }

    /// Takes a flag's spelling as its name, if that is `a[0].b`, `a.0.b` or `a.b` for `a[0].b`.
    pub(super) fn answer_to(&mut self, flag: &str) {
        let entry = ["[0]", ".0", ""].into_iter().find(|at| self.name.replace("[0]", at) == flag);
        if let Some(entry) = entry {
            self.takes_first = !entry.is_empty();
            flag.clone_into(&mut self.name);
        }
    }

    /// Makes this field read as null in `shape`, which is that of its column.
    pub(super) fn remove_from(&self, mut shape: &mut Shape) {
        for step in &self.steps {
            shape = match (step, shape) {
                (Step::Member(at), Shape::Struct(members)) => &mut members[*at].1,
                (Step::Entry, Shape::List(item)) => item,
                _ => return,
            };
        }
        *shape = Shape::Scalar(Scalar::Null);
    }

    /// Starts on its column in the present group, which has so many rows.
    pub(super) fn cursor(&self, groups: &mut dyn Groups, rows: u64) -> Result<Cursor> {
        Ok(Cursor::new(groups.slices(self.column).map_err(at_column(&self.name))?, rows))
    }

    /// Its value in the next row; `None` if that, or anything around it, is null or empty.
    pub(super) fn next<'a>(&self, cursor: &'a mut Cursor) -> Result<Option<Cell<'a>>> {
        let mut cell = cursor.next().map_err(at_column(&self.name))?;
        for step in &self.steps {
            cell = match (step, cell) {
                (_, None) => break,
                (Step::Member(at), Some(cell)) => cell.member(*at),
                (Step::Entry, Some(cell)) if cell.items().len() > 1 && !self.takes_first => {
                    return Err(at_column(&self.name)(Error::invalid(format!(
                        "the list around it has {} entries; give each a row of its own, or name \
                         the field with [0] to read only the first",
                        cell.items().len()
                    ))));
                }
                (Step::Entry, Some(cell)) => cell.items().iter().next().flatten(),
            };
        }
        Ok(cell)
    }

    /// Whether the first values pass a test, which gives `None` for one that says nothing.
    ///
    /// A fault ends the sample, and is left for the reading of rows to report.
    pub(super) fn sample_passes(
        &self,
        groups: &mut dyn Groups,
        rows: u64,
        test: impl Fn(Cell<'_>) -> Option<bool>,
    ) -> bool {
        let Some(Ok(mut cursor)) = (rows > 0).then(|| self.cursor(groups, rows)) else {
            return false;
        };
        let verdicts = (0..rows.min(SAMPLE_ROWS))
            .map_while(|_| self.next(&mut cursor).ok().map(|cell| cell.and_then(&test)));
        let mut verdicts = verdicts.flatten().take(SAMPLE_VALUES).peekable();
        verdicts.peek().is_some() && verdicts.all(|passes| passes)
    }
}
