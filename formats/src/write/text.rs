//! Vectors with their ids as CSV or JSON Lines, with the fewest digits that read back the same.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use dblsh_common::{Dtype, PointId, Vectors};

use super::export::Encoder;
use super::whole_file::WholeFile;

/// The columns are `id`, `v0`, `v1` and so on.
pub(super) fn start_csv(file: &WholeFile, dim: usize, _: Dtype) -> io::Result<Box<dyn Encoder>> {
    let mut file = BufWriter::new(file.handle()?);
    let names: Vec<_> = (0..dim).map(|column| format!("v{column}")).collect();
    writeln!(file, "id,{}", names.join(","))?;
    Ok(Box::new(Text { file, is_json: false }))
}

/// Ids are strings, because JavaScript rounds numbers above 2^53.
pub(super) fn start_json_lines(
    file: &WholeFile,
    _: usize,
    _: Dtype,
) -> io::Result<Box<dyn Encoder>> {
    Ok(Box::new(Text { file: BufWriter::new(file.handle()?), is_json: true }))
}

struct Text {
    file: BufWriter<File>,
    is_json: bool,
}

impl Encoder for Text {
    fn write(&mut self, ids: &[PointId], vectors: &Vectors) -> io::Result<()> {
        let (before_id, after_id, end) =
            if self.is_json { ("{\"id\":\"", "\",\"vector\":[", "]}") } else { ("", ",", "") };
        let is_whole = matches!(vectors.dtype(), Dtype::U8 | Dtype::I8);
        let (mut integer, mut float) = (itoa::Buffer::new(), ryu::Buffer::new());
        let mut values = vec![0.0; vectors.dim()];
        for (row, id) in ids.iter().enumerate() {
            vectors.dtype().decode(vectors.row(row), &mut values);
            if self.is_json && !values.iter().all(|value| value.is_finite()) {
                let cause = format!("the vector of id {id} is not finite, which JSON cannot hold");
                return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
            }
            write!(self.file, "{before_id}{id}")?;
            for (column, &value) in values.iter().enumerate() {
                let digits =
                    if is_whole { integer.format(value as i16) } else { float.format(value) };
                self.file.write_all(if column == 0 { after_id } else { "," }.as_bytes())?;
                self.file.write_all(digits.as_bytes())?;
            }
            writeln!(self.file, "{end}")?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.file.flush()
    }
}
