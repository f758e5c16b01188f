//! A table of packed numbers of one type, which vectors and ground truth are both read from.

mod column_major;
mod row_major;
mod shape;

use std::ops::Range;

use dblsh_common::{Dtype, Error, Result, RowError, Vectors};

use super::element::{Element, Number};
use super::source::{BATCH_BYTES, Batch, Source};

pub(super) use column_major::ColumnMajor;
pub(super) use row_major::RowMajor;
pub(super) use shape::{OneAxis, Shape, checked_width};

/// How the numbers lie in a file.
pub(super) trait Layout: Send {
    /// Up to `max_rows` whole rows, packed in the file's byte order; none at the end.
    /// `first_row` follows the last row that was returned.
    fn read_rows(&mut self, first_row: u64, max_rows: usize) -> Result<Vec<u8>>;

    /// Whether reading can start at any row.
    fn can_narrow(&self) -> bool {
        false
    }

    /// Before the first read, says that only these rows will be asked for.
    fn narrow(&mut self, _rows: Range<u64>) -> Result<()> {
        Err(Error::internal("this layout cannot be cut"))
    }
}

struct NoRows;

impl Layout for NoRows {
    fn read_rows(&mut self, _first_row: u64, _max_rows: usize) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }
}

/// A table being read from its first row to its last.
pub(super) struct Matrix {
    element: Element,
    width: Option<usize>,
    rows: Option<u64>,
    layout: Box<dyn Layout>,
    next_row: u64,
}

/// A run of rows, little-endian but still in the file's type.
pub(super) struct Block {
    pub(super) first_row: u64,
    row_bytes: usize,
    bytes: Vec<u8>,
}

impl Block {
    pub(super) fn rows(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes.chunks_exact(self.row_bytes)
    }
}

impl Matrix {
    /// `width` comes from [`checked_width`], or is `None` for a table without rows.
    pub(super) fn new(
        element: Element,
        width: Option<usize>,
        rows: Option<u64>,
        layout: impl Layout + 'static,
    ) -> Self {
        Self { element, width, rows, layout: Box::new(layout), next_row: 0 }
    }

    /// A table whose header states its shape.
    pub(super) fn with_shape(shape: Shape, layout: impl Layout + 'static) -> Self {
        Self::new(shape.element, Some(shape.width), Some(shape.rows), layout)
    }

    /// A table that has no rows and states no width.
    pub(super) fn empty() -> Self {
        Self::new(Element::little_endian(Number::F32), None, Some(0), NoRows)
    }

    pub(super) fn element(&self) -> Element {
        self.element
    }

    /// The next rows, as many as fit a batch both before and after conversion.
    pub(super) fn next_block(&mut self, max_rows: usize) -> Result<Option<Block>> {
        let Some(width) = self.width else {
            return Ok(None);
        };
        let row_bytes = width * self.element.number.size();
        let fitting = BATCH_BYTES / row_bytes.max(width * self.dtype().size());
        let first_row = self.next_row;
        let mut bytes = self.layout.read_rows(first_row, max_rows.min(fitting))?;
        self.element.make_little_endian(&mut bytes);
        self.next_row += (bytes.len() / row_bytes) as u64;
        Ok((!bytes.is_empty()).then_some(Block { first_row, row_bytes, bytes }))
    }

    fn convert(&self, block: Block) -> Result<Vectors> {
        let size = self.element.number.size();
        let dim = block.row_bytes / size;
        if self.element.number.is_kept() {
            return Vectors::new(self.dtype(), dim, block.bytes);
        }
        let mut floats = Vec::with_capacity(block.bytes.len() / size * Dtype::F32.size());
        for (row, bytes) in (block.first_row..).zip(block.rows()) {
            let appended = self.element.append_as_f32(bytes, &mut floats);
            appended.map_err(|cause| RowError { row, cause })?;
        }
        Vectors::new(Dtype::F32, dim, floats)
    }
}

impl Source for Matrix {
    fn dim(&self) -> Option<usize> {
        self.width
    }

    fn dtype(&self) -> Dtype {
        self.element.number.dtype()
    }

    fn rows(&self) -> Option<u64> {
        self.rows
    }

    fn cut_near(&self, row: u64) -> Option<u64> {
        self.layout.can_narrow().then_some(row)
    }

    fn narrow(&mut self, rows: Range<u64>) -> Result<()> {
        self.next_row = rows.start;
        self.layout.narrow(rows)
    }

    fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>> {
        let Some(block) = self.next_block(max_rows)? else {
            return Ok(None);
        };
        let (first_row, vectors) = (block.first_row, self.convert(block)?);
        Ok(Some(Batch::bare(first_row, vectors)))
    }
}
