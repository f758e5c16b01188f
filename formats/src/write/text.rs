//! Vectors with their ids as CSV or JSON Lines, with the fewest digits that read back the same.

use std::io::{self, BufWriter, Write};

use dblsh_common::{Dtype, Points};

use super::export::{Encoder, Layout};
use super::id_text::IdRef;
use super::whole_file::{Handle, WholeFile};
use crate::formula::harmless_cell;

/// The columns are `id`, `v0`, `v1` and so on, and perhaps `payload`.
pub(super) fn start_csv(
    file: &WholeFile,
    Layout { dim, has_payloads, .. }: Layout,
) -> io::Result<Box<dyn Encoder>> {
    let mut file = BufWriter::new(file.handle()?);
    let names: Vec<_> = (0..dim).map(|column| format!("v{column}")).collect();
    writeln!(file, "id,{}{}", names.join(","), if has_payloads { ",payload" } else { "" })?;
    Ok(Box::new(Text { file, is_json: false, has_payloads }))
}

pub(super) fn start_json_lines(
    file: &WholeFile,
    Layout { has_payloads, .. }: Layout,
) -> io::Result<Box<dyn Encoder>> {
    Ok(Box::new(Text { file: BufWriter::new(file.handle()?), is_json: true, has_payloads }))
}

struct Text {
    file: BufWriter<Handle>,
    is_json: bool,
    has_payloads: bool,
}

impl Encoder for Text {
    fn write(&mut self, points: &Points) -> io::Result<()> {
        let Points { vectors, payloads, .. } = points;
        let after_id = if self.is_json { ",\"vector\":[" } else { "," };
        let is_whole = matches!(vectors.dtype(), Dtype::U8 | Dtype::I8);
        let (mut integer, mut float) = (itoa::Buffer::new(), ryu::Buffer::new());
        let mut values = vec![0.0; vectors.dim()];
        let mut start = Vec::new();
        for row in 0..points.len() {
            vectors.dtype().decode(vectors.row(row), &mut values);
            if self.is_json && !values.iter().all(|value| value.is_finite()) {
                let id = points.id(row);
                let cause = format!("the vector of id {id} is not finite, which JSON cannot hold");
                return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
            }
            start.clear();
            if self.is_json {
                start.extend(b"{\"id\":");
                IdRef::of_point(points, row).put_json(&mut start);
            } else {
                IdRef::of_point(points, row).put_quoted_csv(&mut start);
                if start.contains(&0) {
                    let id = points.id(row);
                    let cause = format!(
                        "the id {id} has a NUL, which CSV cannot hold; use .jsonl or .parquet"
                    );
                    return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
                }
            }
            self.file.write_all(&start)?;
            for (column, &value) in values.iter().enumerate() {
                let digits =
                    if is_whole { integer.format(value as i16) } else { float.format(value) };
                self.file.write_all(if column == 0 { after_id } else { "," }.as_bytes())?;
                self.file.write_all(digits.as_bytes())?;
            }
            let payload = payloads.get(row);
            match (self.is_json, self.has_payloads) {
                (true, true) => {
                    writeln!(self.file, "],\"payload\":{}}}", payload.unwrap_or("null"))
                }
                (true, false) => writeln!(self.file, "]}}"),
                (false, true) => {
                    writeln!(self.file, ",{}", payload.map(harmless_cell).unwrap_or_default())
                }
                (false, false) => writeln!(self.file),
            }?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.file.flush()
    }
}
