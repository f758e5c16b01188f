//! Writes the answers to queries, to a file or to standard output.

use std::fmt;
use std::io::{self, Seek, Write};
use std::path::Path;

use dblsh_common::{Error, Neighbour, Payloads, Result, limits};

use super::id_text::IdRef;
use super::parquet::ResultTable;
use super::result_format::{Answer, ResultColumns, ResultFormat};
use super::whole_file::WholeFile;

/// How many bytes gather before they are passed on.
const BUFFER_BYTES: usize = 1 << 16;

/// Writes answers as CSV, Parquet, JSON Lines, a TREC run, `.ivecs` or `.npy`.
///
/// A file appears only on [`Self::finish`]: dropping the writer leaves nothing behind and keeps
/// any earlier file. After an error every call fails, so a file never lacks an answer.
pub struct ResultWriter {
    sink: Sink,
    format: ResultFormat,
    k: usize,
    columns: ResultColumns,
    pending: Vec<u8>,
    queries: u64,
    last_query: Option<u64>,
    failure: Option<Error>,
    closed_pipe: bool,
}

enum Sink {
    File(WholeFile),
    Table(Box<ResultTable>, WholeFile),
    Stdout(Box<dyn Write + Send>),
}

impl ResultWriter {
    /// Starts a file for answers of at most `k` neighbours, in the format that its ending gives.
    pub fn create(path: &Path, k: usize) -> Result<Self> {
        Self::create_for(path, k, ResultColumns::default())
    }

    /// The same with a column `payload`, for which `.trec`, `.ivecs` and `.npy` have no room.
    #[deprecated(note = "use `create_for`")]
    pub fn create_with_payloads(path: &Path, k: usize) -> Result<Self> {
        Self::create_for(path, k, ResultColumns { payloads: true, ..ResultColumns::default() })
    }

    /// Starts CSV on standard output, for answers of at most `k` neighbours.
    pub fn stdout(k: usize) -> Self {
        Self::stdout_for(k, ResultColumns::default())
    }

    /// The same with a column `payload`.
    #[deprecated(note = "use `stdout_for`")]
    pub fn stdout_with_payloads(k: usize) -> Self {
        Self::stdout_for(k, ResultColumns { payloads: true, ..ResultColumns::default() })
    }

    /// [`Self::stdout`] with any columns.
    pub fn stdout_for(k: usize, columns: ResultColumns) -> Self {
        Self::new(Sink::Stdout(Box::new(io::stdout())), ResultFormat::Csv, k, columns)
    }

    /// Whether the format that the ending gives has a row for each query, and no column `query`.
    pub fn is_positional(path: &Path) -> bool {
        ResultFormat::of(path).is_ok_and(ResultFormat::is_positional)
    }

    /// [`Self::create`] with any columns that the format has room for.
    pub fn create_for(path: &Path, k: usize, columns: ResultColumns) -> Result<Self> {
        let format = limits::check("k", k, 1..=limits::MAX_K)
            .and_then(|()| ResultFormat::of(path)?.admit(columns))
            .map_err(|error| error.context(path.display()))?;
        let file = WholeFile::create(path)?;
        if format != ResultFormat::Parquet {
            return Ok(Self::new(Sink::File(file), format, k, columns));
        }
        let table = ResultTable::start(&file, columns).map_err(|cause| Error::io(path, cause))?;
        Ok(Self::new(Sink::Table(Box::new(table), file), format, k, columns))
    }

    fn new(sink: Sink, format: ResultFormat, k: usize, columns: ResultColumns) -> Self {
        Self {
            sink,
            format,
            k,
            columns,
            pending: format.header(0, k, columns),
            queries: 0,
            last_query: None,
            failure: None,
            closed_pipe: false,
        }
    }

    /// Adds the answer to one query, nearest first.
    ///
    /// `.ivecs` and `.npy` do not store `query`, so there each must be one more than the last.
    pub fn write(&mut self, query: u64, neighbours: &[Neighbour]) -> Result<()> {
        let answer = Answer::new(IdRef::Number(query), neighbours);
        self.write_answer(&Answer { payloads: Some(&Payloads::default()), ..answer })
    }

    /// The same, with a row of `payloads` for each neighbour. A writer that was started without
    /// payloads ignores them.
    #[deprecated(note = "use `write_answer`")]
    pub fn write_with_payloads(
        &mut self,
        query: u64,
        neighbours: &[Neighbour],
        payloads: &Payloads,
    ) -> Result<()> {
        let answer = Answer::new(IdRef::Number(query), neighbours);
        self.write_answer(&Answer { payloads: Some(payloads), ..answer })
    }

    /// The same for ids of any kind, which has to be the one that the writer was started for.
    pub fn write_answer(&mut self, answer: &Answer<'_>) -> Result<()> {
        let payloads = answer.payloads.filter(|_| self.columns.payloads);
        self.unless_failed(|writer| {
            writer.append(&Answer { payloads, ..*answer }).map_err(|error| {
                error.context(format!("{}: query {}", writer.sink, answer.query.to_id()))
            })
        })?;
        if self.pending.len() >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    /// Passes on all answers so far, except to Parquet, which waits for a full row group. Call it
    /// before [`Self::finish`] to be able to ask [`Self::is_closed_pipe`] about the last of them.
    pub fn flush(&mut self) -> Result<()> {
        self.unless_failed(|writer| {
            match &mut writer.sink {
                Sink::File(file) => file.with(|file| file.write_all(&writer.pending))?,
                Sink::Table(..) => {}
                Sink::Stdout(stdout) => {
                    if let Err(cause) =
                        stdout.write_all(&writer.pending).and_then(|()| stdout.flush())
                    {
                        writer.closed_pipe = cause.kind() == io::ErrorKind::BrokenPipe;
                        return Err(Error::internal(cause.to_string()).context(&writer.sink));
                    }
                }
            }
            writer.pending.clear();
            Ok(())
        })
    }

    /// Whether a write or a flush failed because the reader of standard output went away.
    pub fn is_closed_pipe(&self) -> bool {
        self.closed_pipe
    }

    /// Writes what is left and, for a file, durably puts it in its place.
    pub fn finish(mut self) -> Result<()> {
        self.flush()?;
        let mut file = match self.sink {
            Sink::File(file) => file,
            Sink::Table(table, file) => {
                table.finish().map_err(|cause| Error::io(file.path(), cause))?;
                return file.commit();
            }
            Sink::Stdout(_) => return Ok(()),
        };
        // Only now is the number of queries known.
        let header = self.format.header(self.queries, self.k, self.columns);
        file.with(|file| file.rewind().and_then(|()| file.write_all(&header)))?;
        file.commit()
    }

    fn append(&mut self, answer: &Answer<'_>) -> Result<()> {
        limits::check("the number of neighbours", answer.neighbours.len(), 0..=self.k)?;
        answer.check(self.columns)?;
        if let IdRef::Number(query) = answer.query
            && let Some(last) = self.last_query.replace(query)
            && self.format.is_positional()
            && last.checked_add(1) != Some(query)
        {
            return Err(Error::invalid(format!(
                "it cannot follow query {last} in a format without query numbers; use .csv"
            )));
        }
        self.queries += 1;
        if let Sink::Table(table, _) = &mut self.sink {
            return table.append(answer).map_err(|cause| Error::internal(cause.to_string()));
        }
        self.format.append(answer, self.columns, self.k, &mut self.pending)
    }

    fn unless_failed(&mut self, action: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.failure.is_none() {
            self.failure = action(self).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }
}

impl fmt::Debug for ResultWriter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sink = self.sink.to_string();
        formatter.debug_struct("ResultWriter").field("sink", &sink).finish_non_exhaustive()
    }
}

impl fmt::Display for Sink {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(file) | Self::Table(_, file) => file.path().display().fmt(formatter),
            Self::Stdout(_) => formatter.write_str("standard output"),
        }
    }
}

#[cfg(test)]
mod tests {
    use dblsh_common::PointId;

    use super::*;

    const ANSWER: [Neighbour; 1] = [Neighbour { id: PointId(7), distance: 0.5 }];

    fn piped() -> (io::PipeReader, ResultWriter) {
        let (reader, writer) = io::pipe().unwrap();
        (
            reader,
            ResultWriter::new(
                Sink::Stdout(Box::new(writer)),
                ResultFormat::Csv,
                1,
                ResultColumns::default(),
            ),
        )
    }

    #[test]
    fn a_pipe_gets_csv() {
        let (reader, mut writer) = piped();
        writer.write(3, &ANSWER).unwrap();
        writer.finish().unwrap();
        assert_eq!(io::read_to_string(reader).unwrap(), "query,rank,id,distance\n3,0,7,0.5\n");
    }

    #[test]
    fn a_closed_pipe_is_known_after_a_write() {
        let (_, mut writer) = piped();
        let error = (0..100_000).try_for_each(|query| writer.write(query, &ANSWER)).unwrap_err();
        assert!(error.message().starts_with("standard output: "), "{error}");
        assert!(writer.is_closed_pipe());
    }

    #[test]
    fn a_closed_pipe_is_known_after_the_last_flush() {
        let (_, mut writer) = piped();
        writer.write(0, &ANSWER).unwrap();
        assert!(!writer.is_closed_pipe());
        assert!(writer.flush().is_err());
        assert!(writer.is_closed_pipe());
    }

    #[test]
    fn another_failure_is_no_closed_pipe() {
        let full = Sink::Stdout(Box::new(io::Cursor::new([0; 4])));
        let mut writer = ResultWriter::new(full, ResultFormat::Csv, 1, ResultColumns::default());
        assert!(writer.flush().is_err());
        assert!(!writer.is_closed_pipe());
    }
}
