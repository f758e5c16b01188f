//! Files of named arrays, `.npz` and HDF5: which array holds the vectors, and which the ids.

use dblsh_common::{Dtype, Error, Result};

use super::ids::{self, IdCell, IdCollector};
use super::matrix::{Matrix, OneAxis};
use super::options::{ReadOptions, Role};
use super::source::{Batch, Opened, Source};
use super::table::{is_id_name, quoted_list};

/// An open file of named arrays.
pub(super) trait Arrays {
    fn names(&self) -> Vec<String>;

    /// The lengths of an array's axes, or why it is no array of numbers.
    fn axes(&self, name: &str) -> Result<Vec<u64>>;

    fn matrix(&self, name: &str, one_axis: OneAxis) -> Result<Matrix>;
}

/// The arrays of an ann-benchmarks file. Each has its use, so none is worth a note.
const BENCHMARK: [&str; 4] = ["train", "test", "neighbors", "distances"];

pub(super) fn open(arrays: &dyn Arrays, options: &ReadOptions) -> Result<Opened> {
    let names = arrays.names();
    let id_name = match &options.id_column {
        Some(name) => Some(name),
        None => names.iter().find(|name| is_id_name(name)),
    };
    let name = vector_array(arrays, &names, id_name, options)?;
    let vectors = named(arrays, &name, OneAxis::Row)?;
    let is_unused = |other: &&String| {
        **other != name
            && !BENCHMARK.contains(&other.as_str())
            && (Some(*other) != id_name || options.role == Role::Queries)
    };
    let unused: Vec<_> = names.iter().filter(is_unused).cloned().collect();
    let ids = match id_name.filter(|_| options.wants_ids()) {
        Some(id_name) => Some(id_array(arrays, id_name, vectors.rows())?),
        None => None,
    };
    let has_ids = ids.is_some();
    let mut opened = Opened {
        has_ids,
        ..Opened::bare(Paired { name, vectors, ids, collector: IdCollector::new(options.ids) })
    };
    if !unused.is_empty() {
        opened.notes.push(format!("left out the arrays {}", quoted_list(&unused)));
    }
    Ok(opened)
}

/// Opens an array, with errors that name it.
pub(super) fn named(arrays: &dyn Arrays, name: &str, one_axis: OneAxis) -> Result<Matrix> {
    let names = arrays.names();
    // A name with a slash lies in one of HDF5's groups.
    if !name.contains('/') && !names.iter().any(|known| known == name) {
        return Err(Error::invalid(format!(
            "it has no array {name:?}, only {}",
            quoted_list(&names)
        )));
    }
    arrays.matrix(name, one_axis).map_err(|error| error.context(format_args!("array {name:?}")))
}

fn vector_array(
    arrays: &dyn Arrays,
    names: &[String],
    id_name: Option<&String>,
    options: &ReadOptions,
) -> Result<String> {
    if let Some(name) = &options.vector_column {
        return Ok(name.clone());
    }
    let usual = if options.role == Role::Base { "train" } else { "test" };
    if names.iter().any(|name| name == usual) {
        return Ok(usual.to_owned());
    }
    // Taking the other role's array would search the queries for themselves.
    let is_candidate =
        |name: &&String| Some(*name) != id_name && !BENCHMARK.contains(&name.as_str());
    let mut candidates: Vec<_> = names.iter().filter(is_candidate).collect();
    if candidates.len() > 1 {
        candidates.retain(|name| arrays.axes(name).is_ok_and(|axes| axes.len() > 1));
    }
    match candidates[..] {
        [only] => Ok(only.clone()),
        _ => Err(Error::invalid(format!(
            "name the array of vectors with --vector-column; it has {}",
            quoted_list(names)
        ))),
    }
}

fn id_array(arrays: &dyn Arrays, name: &str, rows: Option<u64>) -> Result<Matrix> {
    let way_on = |error: Error| Error::new(error.code(), format!("{error}; {}", ids::WAY_ON));
    if arrays.names().iter().any(|known| known == name) && arrays.axes(name).is_err() {
        return Err(way_on(Error::invalid(format!(
            "the array {name:?} cannot be read as numbers"
        ))));
    }
    let ids = named(arrays, name, OneAxis::Column).map_err(way_on)?;
    if (ids.rows(), ids.dim()) == (rows, Some(1)) {
        return Ok(ids);
    }
    Err(way_on(Error::invalid(format!(
        "the array {name:?} has the shape {:?}, not one id for each of {} vectors",
        arrays.axes(name)?,
        rows.unwrap_or(0)
    ))))
}

/// Two arrays of as many rows, read side by side.
struct Paired {
    name: String,
    vectors: Matrix,
    ids: Option<Matrix>,
    collector: IdCollector,
}

impl Source for Paired {
    fn dim(&self) -> Option<usize> {
        self.vectors.dim()
    }

    fn dtype(&self) -> Dtype {
        self.vectors.dtype()
    }

    fn rows(&self) -> Option<u64> {
        self.vectors.rows()
    }

    fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>> {
        let batch = self.vectors.next_batch(max_rows);
        let batch = batch.map_err(|error| error.context(format_args!("array {:?}", self.name)))?;
        let (mut batch, matrix) = match (batch, &mut self.ids) {
            (Some(batch), Some(matrix)) => (batch, matrix),
            (batch, _) => return Ok(batch),
        };
        let (mut cell, mut left) = (IdCell::default(), batch.vectors.len());
        while left > 0 {
            let block = matrix.next_block(left);
            let block = block.map_err(|error| error.context("the ids"))?;
            let block = block.ok_or_else(|| Error::invalid("the ids end before the vectors"))?;
            for (row, bytes) in (block.first_row..).zip(block.rows()) {
                cell.set_number(matrix.element().number, bytes);
                self.collector
                    .push(&cell)
                    .map_err(|error| error.context(format_args!("row {row}")))?;
                left -= 1;
            }
        }
        self.collector.finish(&mut batch);
        Ok(Some(batch))
    }
}
