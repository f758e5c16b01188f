//! Files of named arrays, such as `.npz` and HDF5: which array holds the vectors, and which the ids.

mod id_array;
mod paired;

use dblsh_common::{Error, Result};

use super::ids::WAY_ON;
use super::matrix::{Matrix, OneAxis};
use super::options::{IdChoice, ReadOptions, Role};
use super::source::{Opened, Source};
use super::table::{is_id_name, quoted_list};
use paired::Paired;

pub(super) use id_array::IdArray;

/// An open file of named arrays.
pub(super) trait Arrays {
    fn names(&self) -> Vec<String>;

    /// The lengths of an array's axes, if it holds numbers. Floats of a type that cannot be read
    /// count too, so that no other array is taken in their place.
    fn axes(&self, name: &str) -> Option<Vec<u64>>;

    fn matrix(&self, name: &str, one_axis: OneAxis) -> Result<Matrix>;

    /// An array of numbers or of strings.
    fn ids(&self, name: &str) -> Result<IdArray>;
}

/// The arrays of an ann-benchmarks file. Each has its use, so none is worth a note.
const BENCHMARK: [&str; 4] = ["train", "test", "neighbors", "distances"];

/// In a file that holds both a base and queries, `ids` are those of the base.
const QUERY_IDS: [&str; 2] = ["test_ids", "query_ids"];

pub(super) fn open(arrays: &dyn Arrays, options: &ReadOptions) -> Result<Opened> {
    let names = arrays.names();
    let id_name = id_name(&names, options);
    let name = vector_array(arrays, &names, id_name, options)?;
    let vectors = named(arrays, &name, OneAxis::Row)?;
    let is_unused = |other: &&String| {
        **other != name
            && !BENCHMARK.contains(&other.as_str())
            && (Some(*other) != id_name || (options.role == Role::Queries && !options.query_ids))
    };
    let unused: Vec<_> = names.iter().filter(is_unused).cloned().collect();
    let (rows, is_in_group) = (vectors.rows(), !names.contains(&name));
    let mut paired = Paired::new(name, vectors, options.ids);
    let id_name = id_name.filter(|_| options.wants_ids());
    if let Some(id_name) = id_name {
        let open = || id_array(arrays, id_name, rows);
        paired.set_ids(open()?, (options.ids == IdChoice::Auto).then(open).transpose()?);
    }
    let mut opened = Opened { has_ids: id_name.is_some(), ..Opened::bare(paired) };
    if is_in_group && id_name.is_none() && options.wants_ids() {
        opened
            .notes
            .push("ids are row numbers unless --id-column names some, as group/name".into());
    }
    if !unused.is_empty() {
        opened.notes.push(format!("left out the arrays {}", quoted_list(&unused)));
    }
    Ok(opened)
}

/// Opens an array, with errors that name it.
pub(super) fn named(arrays: &dyn Arrays, name: &str, one_axis: OneAxis) -> Result<Matrix> {
    check_name(arrays, name)?;
    arrays.matrix(name, one_axis).map_err(|error| error.context(format_args!("array {name:?}")))
}

fn check_name(arrays: &dyn Arrays, name: &str) -> Result<()> {
    let names = arrays.names();
    // A name with a slash lies in one of HDF5's groups.
    if name.contains('/') || names.iter().any(|known| known == name) {
        return Ok(());
    }
    Err(Error::invalid(format!("it has no array {name:?}, only {}", quoted_list(&names))))
}

fn id_name<'a>(names: &'a [String], options: &'a ReadOptions) -> Option<&'a String> {
    let usual = || names.iter().find(|name| is_id_name(name));
    if options.role == Role::Base {
        return options.id_column.as_ref().or_else(usual);
    }
    // One `--id-column` may serve a base file and a query file, and only the first needs the array.
    let stated =
        options.id_column.as_ref().filter(|name| names.contains(name) || name.contains('/'));
    let own = names.iter().find(|name| QUERY_IDS.contains(&name.as_str()));
    let holds_base = ["train", "test"].iter().all(|role| names.iter().any(|name| name == role));
    if holds_base { own } else { stated.or(own).or_else(usual) }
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
        let is_table = |axes: Vec<u64>| axes.len() > 1;
        candidates
            .retain(|name| !is_from_tokenizer(name) && arrays.axes(name).is_some_and(is_table));
    }
    match candidates[..] {
        [only] => Ok(only.clone()),
        _ if names.is_empty() => Err(Error::invalid(
            "it has no arrays at its top level; name one within a group as --vector-column group/name",
        )),
        _ => Err(Error::invalid(format!(
            "name the array of vectors with --vector-column; it has {}",
            quoted_list(names)
        ))),
    }
}

/// Such as `input_ids` and `attention_mask`, which are often saved beside the embeddings.
fn is_from_tokenizer(name: &str) -> bool {
    name.ends_with("_ids") || name.ends_with("_mask") || name == "tokens"
}

fn id_array(arrays: &dyn Arrays, name: &str, rows: Option<u64>) -> Result<IdArray> {
    let open = || {
        check_name(arrays, name)?;
        let ids =
            arrays.ids(name).map_err(|error| error.context(format_args!("array {name:?}")))?;
        match ids.axes() {
            [count, rest @ ..] if Some(*count) == rows && rest.iter().all(|&axis| axis == 1) => {
                Ok(ids)
            }
            axes => Err(Error::invalid(format!(
                "the array {name:?} has the shape {axes:?}, not one id for each of {} vectors",
                rows.unwrap_or(0)
            ))),
        }
    };
    open().map_err(|error| Error::new(error.code(), format!("{error}; {WAY_ON}")))
}
