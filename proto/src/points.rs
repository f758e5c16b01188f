//! Vectors and points to and from their messages. Whatever comes from the wire is checked.

use std::sync::Arc;

use bytes::Bytes;
use dblsh_common::{Error, Ids, Payloads, PointId, Points, Result, Vectors};

use crate::{read_ids, v1, write_ids};

/// A text for each of `rows` rows, empty where it has no payload.
pub(crate) fn texts(payloads: &Payloads, rows: usize) -> impl Iterator<Item = String> {
    (0..rows).map(|row| payloads.get(row).unwrap_or_default().to_owned())
}

/// The field for the payloads of so many rows, which is empty if none has one.
pub fn write_payloads(payloads: &Payloads, rows: usize) -> Vec<String> {
    texts(payloads, if payloads.is_empty() { 0 } else { rows }).collect()
}

/// The payloads in such a field, which a node has checked before.
pub fn read_payloads(field: &[String]) -> Payloads {
    field.iter().map(|payload| Some(payload.as_str())).collect()
}

impl From<Vectors> for v1::Vectors {
    fn from(vectors: Vectors) -> Self {
        Self::shared(&Arc::new(vectors))
    }
}

impl v1::Vectors {
    /// The message for vectors that go to many, without copying them.
    pub fn shared(vectors: &Arc<Vectors>) -> Self {
        struct Owner(Arc<Vectors>);
        impl AsRef<[u8]> for Owner {
            fn as_ref(&self) -> &[u8] {
                self.0.as_bytes()
            }
        }
        let data = Bytes::from_owner(Owner(vectors.clone()));
        Self { dtype: v1::Dtype::write(Some(vectors.dtype())), dim: vectors.dim() as u32, data }
    }

    /// The vectors in a field; none if it is unset.
    pub fn read(field: Option<Self>) -> Result<Vectors> {
        let Self { dtype, dim, data } = field.unwrap_or_default();
        let dim = if data.is_empty() { dim.max(1) } else { dim };
        Vectors::new(v1::Dtype::read(dtype)?.unwrap_or_default(), dim as usize, data.into())
    }
}

impl From<Points> for v1::Points {
    fn from(Points { ids, vectors, payloads, text_ids, .. }: Points) -> Self {
        let payloads = write_payloads(&payloads, ids.len());
        let (ids, text_ids) = write_ids(&text_ids.map_or(Ids::Numbers(ids), Ids::Texts));
        Self { ids, vectors: Some(vectors.into()), payloads, text_ids }
    }
}

impl v1::Points {
    /// The message for points without payloads.
    pub fn new(ids: &[PointId], vectors: Vectors) -> Self {
        Points::new(ids.to_vec(), vectors).into()
    }

    /// The ids and vectors in a field; none if it is unset.
    pub fn read(field: Option<Self>) -> Result<(Vec<PointId>, Vectors)> {
        Self::unpack(field).map(|points| (points.ids, points.vectors))
    }

    /// The points in a field; none if it is unset.
    pub fn unpack(field: Option<Self>) -> Result<Points> {
        let Self { ids, vectors, payloads, text_ids } = field.unwrap_or_default();
        let (ids, vectors) = (read_ids(ids, text_ids)?, v1::Vectors::read(vectors)?);
        let mismatch = |count: usize, what: &str| {
            Err(Error::invalid(format!("there are {count} {what} for {} vectors", vectors.len())))
        };
        if ids.len() != vectors.len() {
            return mismatch(ids.len(), "ids");
        }
        if ![0, vectors.len()].contains(&payloads.len()) {
            return mismatch(payloads.len(), "payloads");
        }
        Ok(Points::with_ids(ids, vectors).with_payloads(Payloads::from_json(payloads)?))
    }
}
