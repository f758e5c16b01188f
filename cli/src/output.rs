//! Where results and messages go. Nothing here panics on a closed pipe, as `println!` does.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use dblsh_common::{Error, Payloads};
use dblsh_formats::ResultWriter;
use dblsh_job::{Answered, Sink};

use crate::arguments::SearchArguments;
use crate::failure::{Failure, Outcome};

/// Writes a line to standard error.
pub(crate) fn note(line: impl Display) {
    // There is nowhere left to report a failure of standard error.
    let _ = writeln!(io::stderr(), "{line}");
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
    let rows: Vec<[String; N]> =
        std::iter::once(header.map(str::to_uppercase)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    rows.iter().try_for_each(|row| {
        let cells: Vec<String> =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        print(cells.join("  ").trim_end())
    })
}

/// The results of a search: to `-o`, or else to standard output unless `--json` needs it. A file is
/// begun only with the first answer, which a job with a journal holds back until it has all.
pub(crate) struct Results<'a> {
    arguments: &'a SearchArguments,
    k: usize,
    writer: Option<ResultWriter>,
}

impl<'a> Results<'a> {
    pub(crate) fn new(arguments: &'a SearchArguments, k: usize) -> Self {
        Self { arguments, k, writer: None }
    }

    fn open(arguments: &SearchArguments, k: usize) -> Outcome<Option<ResultWriter>> {
        Ok(match (&arguments.output, arguments.with_payload) {
            (Some(path), false) => Some(ResultWriter::create(path, k)?),
            (Some(path), true) => Some(ResultWriter::create_with_payloads(path, k)?),
            (None, _) if arguments.json => None,
            (None, false) => Some(ResultWriter::stdout(k)),
            (None, true) => Some(ResultWriter::stdout_with_payloads(k)),
        })
    }

    /// Refuses now what would go wrong at the end of a long job: an output that cannot be written,
    /// or that is one of the job's `inputs`.
    pub(crate) fn check(arguments: &SearchArguments, k: usize, inputs: &[&Path]) -> Outcome {
        let mut inputs = inputs.iter().copied().chain(arguments.truth.as_deref());
        if let Some(path) = &arguments.output
            && let Ok(target) = path.canonicalize()
            && inputs.any(|input| input.canonicalize().is_ok_and(|input| input == target))
        {
            return Err(Failure::usage(format!(
                "{}: the output would replace an input file",
                path.display()
            )));
        }
        Self::open(arguments, k).map(drop)
    }

    fn attempt(&mut self, write: impl FnOnce(&mut ResultWriter) -> Result<(), Error>) -> Outcome {
        if self.writer.is_none() {
            self.writer = Self::open(self.arguments, self.k)?;
        }
        let Some(writer) = &mut self.writer else { return Ok(()) };
        write(writer).map_err(|error| {
            if writer.is_closed_pipe() { Failure::OutputClosed } else { error.into() }
        })
    }
}

impl Sink for Results<'_> {
    type Error = Failure;

    fn write(&mut self, first_query: u64, answered: &Answered) -> Outcome {
        let none = Payloads::default();
        self.attempt(|writer| {
            answered.neighbours.iter().enumerate().try_for_each(|(row, found)| {
                let payloads = answered.payloads.get(row).unwrap_or(&none);
                writer.write_with_payloads(first_query + row as u64, found, payloads)
            })
        })
    }

    fn finish(&mut self) -> Outcome {
        self.attempt(ResultWriter::flush)?;
        Ok(self.writer.take().map_or(Ok(()), ResultWriter::finish)?)
    }
}
