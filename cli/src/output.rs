//! Where tables and messages go. Nothing here panics on a closed pipe, as `println!` does.

use std::fmt::Display;
use std::io::{self, Write};

use dblsh_common::Error;

use crate::failure::{Failure, Outcome};

/// Writes a line to standard error.
pub(crate) fn note(line: impl Display) {
    // There is nowhere left to report a failure of standard error.
    let _ = writeln!(io::stderr(), "{line}");
}

/// Writes each sentence to standard error as a warning.
pub(crate) fn warn(sentences: impl IntoIterator<Item = impl Display>) {
    sentences.into_iter().for_each(|sentence| note(format_args!("warning: {sentence}")));
}

/// Writes a line to standard output.
pub(crate) fn print(line: impl Display) -> Outcome {
    writeln!(io::stdout(), "{line}").map_err(|cause| match cause.kind() {
        io::ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Error::internal(format!("standard output: {cause}")).into(),
    })
}

pub(crate) fn print_json(value: &impl serde::Serialize) -> Outcome {
    print(serde_json::to_string(value).map_err(|cause| Error::internal(cause.to_string()))?)
}

/// Writes rows under a header, in columns.
pub(crate) fn print_table<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Outcome {
    table(header, rows).into_iter().try_for_each(print)
}

/// The lines of such a table.
pub(crate) fn table<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Vec<String> {
    let rows: Vec<[String; N]> =
        std::iter::once(header.map(str::to_uppercase)).chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells: Vec<String> =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
