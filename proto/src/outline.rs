//! Outlines to and from their messages.

use dblsh_common::{Error, Ids, Outline, OutlineOptions, Result};

use crate::{read_ids, v1, write_ids};

impl v1::OutlineRequest {
    /// The message that asks for an outline.
    pub fn new(collection: &str, ids: &Ids, options: &OutlineOptions) -> Self {
        let ((ids, text_ids), fields) = (write_ids(ids), options.fields.clone());
        Self { collection: collection.to_owned(), ids, text_ids, digests: options.digests, fields }
    }

    /// The ids and the options.
    pub fn read(self) -> Result<(Ids, OutlineOptions)> {
        let mut options = OutlineOptions::default();
        (options.digests, options.fields) = (self.digests, self.fields);
        options.check()?;
        Ok((read_ids(self.ids, self.text_ids)?, options))
    }
}

impl From<Outline> for v1::OutlineResponse {
    fn from(outline: Outline) -> Self {
        let rows = if outline.payloads.is_empty() { 0 } else { outline.places.len() };
        let payload = |row: usize| outline.payloads.get(row).unwrap_or_default().to_owned();
        Self {
            payloads: (0..rows).map(payload).collect(),
            digests: outline.digests.iter().flat_map(|digest| digest.to_le_bytes()).collect(),
            places: outline.places,
        }
    }
}

impl v1::OutlineResponse {
    /// The outline of so many points.
    pub fn read(self, points: usize) -> Result<Outline> {
        if self.places.len() != points {
            return Err(Error::internal("an outline has another number of points than was asked"));
        }
        let mut outline = Outline::default();
        outline.places = self.places;
        outline.digests =
            self.digests.as_chunks().0.iter().map(|it| u128::from_le_bytes(*it)).collect();
        outline.payloads =
            self.payloads.iter().map(|it| Some(&it[..]).filter(|it| !it.is_empty())).collect();
        Ok(outline)
    }
}
