//! Rows on their way into a segment.

use dblsh_common::{
    Error, IdKind, IndexSettings, Payloads, PointId, Points, Result, TextIds, Vectors,
};

use super::RowId;

/// [`Points`] whose parts are borrowed.
#[derive(Clone, Copy)]
pub(crate) struct NewRows<'a> {
    pub(crate) ids: &'a [PointId],
    pub(crate) text_ids: Option<&'a TextIds>,
    pub(crate) vectors: &'a Vectors,
    pub(crate) payloads: &'a Payloads,
}

impl<'a> NewRows<'a> {
    pub(crate) fn numbered(
        ids: &'a [PointId],
        vectors: &'a Vectors,
        payloads: &'a Payloads,
    ) -> Self {
        Self { ids, text_ids: None, vectors, payloads }
    }

    pub(crate) fn of(Points { ids, vectors, payloads, text_ids, .. }: &'a Points) -> Self {
        Self { ids, text_ids: text_ids.as_ref(), vectors, payloads }
    }

    pub(crate) fn check(self, settings: &IndexSettings) -> Result<()> {
        settings.check_rows(self.ids, self.vectors)?;
        self.payloads.check_rows(self.ids.len())?;
        match self.text_ids.map(TextIds::len) {
            Some(texts) if texts != self.ids.len() => {
                Err(Error::invalid(format!("there are {texts} ids for {} vectors", self.ids.len())))
            }
            _ if self.ids.is_empty() => Ok(()),
            Some(_) => settings.ids.admit(IdKind::Text),
            None => settings.ids.admit(IdKind::Number),
        }
    }

    pub(crate) fn id(self, row: usize) -> RowId<'a> {
        let text = self.text_ids.map_or("", |ids| ids.get(row));
        RowId { number: self.ids[row].0, text: text.as_bytes() }
    }
}
