//! The flags that say how to read a file.

use std::path::Path;

use clap::Args;
use dblsh_formats::{Decimal, Delimiter, Header, ReadOptions, Role};
use dblsh_job::input::is_standard_input;

use crate::failure::{Failure, Outcome};

/// What a file leaves open. Errors say when one of these is needed.
#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub(crate) struct ReadArguments {
    /// The column that holds the ids [default: the one named id]
    #[arg(long, value_name = "NAME")]
    id_column: Option<String>,
    /// Use row numbers as ids, and keep the file's own ids or words as payload
    #[arg(long, conflicts_with = "id_column")]
    row_ids: bool,
    /// The column or array of vectors; or one column a dimension, as x,y,z or first..last
    #[arg(long, value_name = "NAME")]
    vector_column: Option<String>,
    /// The ending to go by, such as csv or npy.gz: that of standard input (-), or else of all files
    #[arg(long, value_name = "ENDING")]
    format: Option<String>,
    /// Whether the first row of a text table names its columns: yes or no
    #[arg(long)]
    header: Option<Header>,
    /// What separates the cells of a text table: comma, semicolon, tab, pipe or space
    #[arg(long)]
    delimiter: Option<Delimiter>,
    /// The decimal mark of a text table: point or comma
    #[arg(long)]
    decimal: Option<Decimal>,
    /// Type each payload cell of a text table by itself, instead of giving its column one type
    #[arg(long)]
    cell_types: bool,
    /// Leave out the rows whose vector is null, NaN or, under cosine, zero, and list them
    #[arg(long)]
    skip_bad_rows: bool,
}

impl ReadArguments {
    /// The options for `path`, which is one of the command's `inputs`.
    pub(crate) fn options(
        &self,
        role: Role,
        path: &Path,
        inputs: &[&Path],
    ) -> Outcome<ReadOptions> {
        let piped = inputs.iter().filter(|input| is_standard_input(input)).count();
        if piped > 1 {
            return Err(Failure::usage("only one of the files can be standard input"));
        }
        let mut options = ReadOptions::default();
        options.refuse_empty_file = true;
        options.pin_versions();
        (options.role, options.row_number_ids) = (role, self.row_ids);
        (options.id_column, options.vector_column) =
            (self.id_column.clone(), self.vector_column.clone());
        options.format = self.format.clone().filter(|_| piped == 0 || is_standard_input(path));
        (options.header, options.delimiter, options.decimal) =
            (self.header, self.delimiter, self.decimal);
        (options.cell_types, options.skip_bad_rows) = (self.cell_types, self.skip_bad_rows);
        Ok(options)
    }
}
