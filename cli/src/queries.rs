//! Opens a search's file of queries, with the ids that its flags ask for.

use std::path::Path;

use dblsh_common::{IdKind, Metric, Result};
use dblsh_formats::{IdChoice, ReadOptions};
use dblsh_job::QuerySet;
use dblsh_job::input::{Input, can_be_read_twice};

use crate::arguments::SearchArguments;
use crate::progress::Terminal;

/// Whose column `--id-column` names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IdColumnOf {
    /// That of the base, as in `knn`. The queries may have one of that name too.
    Base,
    /// That of the queries, so it asks for their ids.
    Queries,
}

/// Checks the file. `expected` is the dimensions that it has to have, and whose they are.
pub(crate) fn check(
    path: &Path,
    (search, mut read): (&SearchArguments, ReadOptions),
    id_column_of: IdColumnOf,
    (metric, ids): (Metric, IdKind),
    expected: Option<(usize, &str)>,
) -> Result<QuerySet> {
    read.exclude = search.own_files();
    let columns = search.condition_columns(ids);
    read.payload_columns = columns.names();
    let (input, read) = open(path, search, read, id_column_of)?;
    search.paged(QuerySet::check_open(input, (read, columns), metric, expected, &Terminal)?, ids)
}

fn open(
    path: &Path,
    search: &SearchArguments,
    plain: ReadOptions,
    id_column_of: IdColumnOf,
) -> Result<(Input, ReadOptions)> {
    let open = |read: ReadOptions| Input::open(path, &read).map(|input| (input, read));
    // Only the start of a pipe can be looked at, and any id can be text.
    let ids = if can_be_read_twice(path) { IdChoice::Auto } else { IdChoice::Text };
    let with_ids = |id_column: Option<&String>| {
        let mut read = plain.clone();
        (read.query_ids, read.ids, read.id_column) = (true, ids, id_column.cloned());
        open(read)
    };
    if search.query_id_column.is_some() {
        return with_ids(search.query_id_column.as_ref());
    }
    let id_column = plain.id_column.as_ref();
    let may_retry = id_column.is_some() && can_be_read_twice(path);
    match (id_column_of, search.query_ids) {
        (IdColumnOf::Base, true) => with_ids(id_column).or_else(|error| {
            let own = may_retry.then(|| with_ids(None).ok()).flatten();
            own.filter(|(input, _)| input.reader.has_ids()).ok_or(error)
        }),
        (IdColumnOf::Queries, true) => with_ids(id_column),
        // A script may pass the flags of its import to a search of bare vectors.
        (IdColumnOf::Queries, false) if id_column.is_some() && !search.is_positional() => {
            with_ids(id_column).map(|(input, mut read)| {
                read.query_ids = input.reader.has_ids();
                (input, read)
            })
        }
        _ => open(plain.clone()),
    }
}
