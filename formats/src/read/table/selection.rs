//! Chooses the columns that hold the ids, the vectors and the payloads, alike for every format.

use dblsh_common::{Error, Result};

use super::columns::{Column, Kind, all_listed, is_id_name, listed, names};
use super::fields::{self, Field};
use super::vector_choice;
use crate::read::ids::WAY_ON_FROM_KEYS;
use crate::read::options::{ReadOptions, Role};

/// The columns to read, by their positions.
#[derive(Clone, Default)]
pub(in crate::read) struct Selection {
    pub(in crate::read) id: Option<usize>,
    /// One column of lists, or one column for each dimension.
    pub(in crate::read) vector: Vec<usize>,
    /// Whether one cell holds the whole vector, also as text.
    pub(in crate::read) is_list: bool,
    pub(in crate::read) fields: Vec<Field>,
    /// Whether rows may have payloads: from `fields`, or in JSON from fields that come later.
    pub(in crate::read) has_payloads: bool,
    pub(super) vector_names: Vec<String>,
    pub(in crate::read) notes: Vec<String>,
}

impl Selection {
    /// `labels` is a column that names the rows whatever it is called, such as GloVe's words.
    pub(in crate::read) fn choose(
        columns: &[Column],
        labels: Option<usize>,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::choose_with(columns, labels, &|_| true, options)
    }

    /// For a format that has types which JSON lacks. `fits_json` takes a column's position.
    pub(super) fn choose_with(
        columns: &[Column],
        labels: Option<usize>,
        fits_json: &dyn Fn(usize) -> bool,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::choose_nested(columns, columns.len(), labels, fits_json, options)
    }

    /// The columns from `top_level` on are fields within the others, with names such as
    /// `_source.embedding`. They may give the ids or the vectors, but are never [`Self::fields`]:
    /// the format leaves those that it reads out of the column that holds them.
    pub(in crate::read) fn choose_nested(
        columns: &[Column],
        top_level: usize,
        labels: Option<usize>,
        fits_json: &dyn Fn(usize) -> bool,
        options: &ReadOptions,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        let requested =
            fields::requested(&columns[..top_level], &options.payload_columns, fits_json)?;
        let reserved: Vec<usize> = requested.iter().map(|field| field.column).collect();
        let named = options.vector_column.as_deref().map(|names| named_vector(columns, names));
        let named = named.transpose()?;
        let id = id_column(columns, labels, &reserved, options)?;
        let mut flagged = named.iter().flatten().chain(id.iter().filter(|_| options.wants_ids()));
        if let Some(&at) = flagged.find(|at| reserved.contains(at)) {
            return Err(Error::invalid(format!(
                "the column {:?} has another use, so it cannot give the vectors or the ids",
                columns[at].name
            )));
        }
        let id = id
            .filter(|id| options.id_column.is_some() || !named.iter().flatten().any(|at| at == id));
        let vector = match named {
            Some(vector) => vector,
            None => {
                let taken = [&reserved, id.as_slice()].concat();
                vector_choice::find(columns, top_level, &taken, &mut notes)?
            }
        };
        let mut is_used = vec![false; columns.len()];
        reserved.iter().for_each(|&at| is_used[at] = true);
        let is_id_kept = options.payloads && !options.wants_ids();
        vector.iter().chain(&id.filter(|_| !is_id_kept)).for_each(|&at| is_used[at] = true);
        let unused = (0..top_level).filter(|&at| !is_used[at] && columns[at].kind != Kind::Blank);
        let (kept, unused): (Vec<_>, Vec<_>) =
            unused.partition(|&at| options.payloads && fits_json(at));

        if let Some(id) = id.filter(|_| !options.wants_ids() && !options.row_number_ids) {
            let name = &columns[id].name;
            notes.push(format!(
                "queries go by row number, so the ids in column {name:?} are not used"
            ));
        }
        let lacks_ids = id.is_none() && options.wants_ids();
        let mut advice =
            if lacks_ids { "; ids are row numbers unless --id-column names one" } else { "" };
        let mut fields = fields::named(columns, &kept, labels, id, &mut notes);
        if !fields.is_empty() {
            notes.push(fields::note(&fields) + std::mem::take(&mut advice));
        }
        fields.extend(requested);
        if options.payloads {
            notes.extend(unused.iter().map(|&at| {
                format!("left out the column {:?}, whose type JSON cannot hold", columns[at].name)
            }));
        } else if !unused.is_empty() {
            notes.push(format!("left out the columns {}{advice}", listed(columns, &unused)));
        }
        if columns.iter().any(|column| column.kind == Kind::Blank) {
            notes.push("left out the columns that are empty and have no name".to_owned());
        }
        // Another file with these columns in another order would give other vectors.
        let is_numbered = vector.iter().all(|&at| columns[at].numbering().is_some());
        if vector.len() > 1 && !is_numbered && options.vector_column.is_none() {
            let advice = if options.payloads {
                "; to keep some as payload instead, name the others with --vector-column"
            } else {
                ""
            };
            notes.push(format!(
                "a vector is the columns {}, in this order{advice}",
                listed(columns, &vector)
            ));
        }
        let id = id.filter(|_| options.wants_ids());
        if let Some(column) = id.map(|id| &columns[id])
            && !matches!(column.kind, Kind::Number(_) | Kind::Text)
        {
            let name = &column.name;
            return Err(Error::invalid(format!(
                "the column {name:?} holds no whole numbers; {WAY_ON_FROM_KEYS}"
            )));
        }
        let is_list = matches!(vector[..], [only] if !columns[only].is_number());
        let (vector_names, has_payloads) = (names(columns, &vector), !fields.is_empty());
        Ok(Self { id, vector, is_list, fields, has_payloads, vector_names, notes })
    }
}

/// The one column with this name; failing that, the one that has it in another case.
fn find(columns: &[Column], name: &str, flag: &str) -> Result<usize> {
    let matching = |same: fn(&str, &str) -> bool| -> Vec<usize> {
        (0..columns.len()).filter(|&at| same(columns[at].name.trim(), name.trim())).collect()
    };
    let exact = matching(|a, b| a == b);
    let found = if exact.is_empty() { matching(str::eq_ignore_ascii_case) } else { exact };
    match found[..] {
        [only] => Ok(only),
        [] => Err(Error::invalid(format!(
            "it has no column {name:?} for {flag}; its columns are {}",
            all_listed(columns)
        ))),
        _ => Err(Error::invalid(format!("it has several columns named {name:?}"))),
    }
}

fn id_column(
    columns: &[Column],
    labels: Option<usize>,
    reserved: &[usize],
    options: &ReadOptions,
) -> Result<Option<usize>> {
    if let Some(name) = &options.id_column {
        match find(columns, name, "--id-column") {
            // One flag may serve a base file and a query file, and only the first needs the column.
            Err(_) if options.role == Role::Queries && !options.query_ids => {}
            found => return found.map(Some),
        }
    }
    let mut free = (0..columns.len()).filter(|at| !reserved.contains(at));
    let named: Vec<_> = free.clone().filter(|&at| is_id_name(&columns[at].name)).collect();
    let is_text_index = |column: &Column| column.is_pandas_index() && column.kind == Kind::Text;
    match named[..] {
        [] => Ok(labels
            .filter(|at| !reserved.contains(at))
            .or_else(|| free.find(|&at| is_text_index(&columns[at])))),
        [_, _, ..] if options.wants_ids() => Err(Error::invalid(format!(
            "the columns {} could each hold the ids; choose with --id-column",
            listed(columns, &named)
        ))),
        [first, ..] => Ok(Some(first)),
    }
}

/// Follows `--vector-column`: a name, or names and ranges between commas.
fn named_vector(columns: &[Column], names: &str) -> Result<Vec<usize>> {
    let find = |name| find(columns, name, "--vector-column");
    if let Ok(only) = find(names) {
        return Ok(vec![only]);
    }
    let mut vector = Vec::new();
    for item in names.split(',') {
        let (first, last) = item.split_once("..").unwrap_or((item, item));
        let range = find(first)?..=find(last)?;
        if range.is_empty() {
            return Err(Error::invalid(format!("in --vector-column, {item:?} runs backwards")));
        }
        vector.extend(range);
    }
    Ok(vector)
}
