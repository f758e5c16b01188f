//! The lists of a JSON request, packed or bounded as they are parsed, so that they take little more
//! memory than their text.

use std::fmt;

use dblsh_common::{Dtype, Error, IdKind, Payloads, Points, Result, RowError, Vectors, limits};
use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::IdList;
use super::points::Point;

/// Vectors that should all have one length.
#[derive(Default)]
pub(crate) struct VectorRows {
    /// As little-endian floats, up to the first row that cannot be right.
    values: Vec<u8>,
    count: usize,
    first_len: Option<usize>,
    /// The first row of another length than the first, and that length.
    odd_row: Option<(usize, usize)>,
}

impl VectorRows {
    /// The length of the first row.
    pub(crate) fn dim(&self) -> Option<usize> {
        self.first_len
    }

    /// Refuses them unless each has the collection's `dim` values.
    pub(crate) fn into_vectors(self, dim: usize) -> Result<Vectors> {
        let wrong_first = self.first_len.filter(|&len| len != dim).map(|len| (0, len));
        if let Some((row, len)) = wrong_first.or(self.odd_row) {
            return Err(Error::invalid(format!(
                "row {row}: the vector has {len} dimensions, but the collection has {dim}"
            )));
        }
        Vectors::new(Dtype::F32, dim, self.values)
    }

    fn push(&mut self, vector: Vec<f32>) {
        if vector.len() != *self.first_len.get_or_insert(vector.len()) {
            self.odd_row.get_or_insert((self.count, vector.len()));
        }
        if self.odd_row.is_none() && vector.len() <= limits::MAX_DIM {
            self.values.extend(vector.iter().flat_map(|value| value.to_le_bytes()));
        }
        self.count += 1;
    }
}

impl<'de> Deserialize<'de> for VectorRows {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EachRow(Self::push))
    }
}

/// Points whose vectors should all have one length.
#[derive(Default)]
pub(crate) struct PointRows {
    pub(crate) ids: IdList,
    pub(crate) vectors: VectorRows,
    payloads: Payloads,
    bad_payload: Option<RowError>,
}

impl PointRows {
    pub(crate) fn into_points(self, dim: usize, kind: IdKind) -> Result<Points> {
        let points = Points::with_ids(self.ids.read(kind)?, self.vectors.into_vectors(dim)?);
        self.bad_payload.map_or(Ok(points.with_payloads(self.payloads)), |error| Err(error.into()))
    }

    fn push(&mut self, Point { id, vector, payload }: Point) {
        if self.bad_payload.is_none() {
            let payload = super::text(payload.as_deref());
            self.bad_payload = self.payloads.push_json(self.ids.len(), payload).err();
        }
        self.ids.push(id);
        self.vectors.push(vector);
    }
}

impl<'de> Deserialize<'de> for PointRows {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EachRow(Self::push))
    }
}

/// Names of fields. Of too many, only enough are kept to have them refused.
#[derive(Default)]
pub(crate) struct FieldNames(pub(crate) Vec<String>);

impl FieldNames {
    fn push(&mut self, name: String) {
        self.0.extend((self.0.len() <= limits::MAX_NAMED_FIELDS).then_some(name));
    }
}

impl<'de> Deserialize<'de> for FieldNames {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EachRow(Self::push))
    }
}

/// A bool, or the names of fields.
#[derive(Default)]
pub(super) struct WithPayload {
    pub(super) is_whole: bool,
    pub(super) fields: Vec<String>,
}

impl<'de> Deserialize<'de> for WithPayload {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for WithPayload {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("true, false or a list of fields")
    }

    fn visit_bool<E: de::Error>(self, is_whole: bool) -> Result<Self, E> {
        Ok(Self { is_whole, ..self })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, names: A) -> Result<Self, A::Error> {
        EachRow(FieldNames::push).visit_seq(names).map(|names| Self { fields: names.0, ..self })
    }
}

/// Reads an array by pushing one element after another.
pub(super) struct EachRow<Rows, Row>(pub(super) fn(&mut Rows, Row));

impl<'de, Rows: Default, Row: Deserialize<'de>> Visitor<'de> for EachRow<Rows, Row> {
    type Value = Rows;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Rows, A::Error> {
        let mut rows = Rows::default();
        while let Some(row) = elements.next_element()? {
            self.0(&mut rows, row);
        }
        Ok(rows)
    }
}
