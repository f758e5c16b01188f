//! Sums up what the parts of an input show on opening, before any row is used.

use dblsh_common::Result;

use super::folder::PartFile;
use super::ids::TextId;
use super::options::IdChoice;
use super::part::{Form, Part};
use super::source::Reach;

pub(super) struct Survey {
    pub(super) form: Form,
    pub(super) rows: Option<u64>,
    pub(super) has_payloads: bool,
    pub(super) metric: Option<String>,
    /// `Auto` becomes `Text` as soon as a part has an id that is clearly text.
    pub(super) ids: IdChoice,
    pub(super) notes: Vec<String>,
    has_rows: bool,
    /// How far to look for a text id, in a part that can be opened again.
    reach: Reach,
}

impl Survey {
    /// The first part is yet to be added.
    pub(super) fn new(first: &Part, ids: IdChoice, reach: Reach, notes: Vec<String>) -> Self {
        let form = Form::of(first);
        Self {
            form,
            rows: Some(0),
            has_payloads: false,
            metric: None,
            ids,
            notes,
            has_rows: false,
            reach,
        }
    }

    pub(super) fn add(&mut self, file: &PartFile, part: &mut Part) -> Result<()> {
        self.form.admit(part)?;
        let rows = self.rows.zip(part.opened.source.rows());
        self.rows = rows.and_then(|(sum, own)| sum.checked_add(own));
        self.has_payloads |= part.opened.has_payloads || file.partition.is_some();
        self.metric = self.metric.take().or_else(|| part.opened.metric.clone());
        self.add_notes(part);
        if self.ids == IdChoice::Auto && part.has_rows() {
            self.look_for_text_id(file, part);
        }
        self.has_rows |= part.has_rows();
        file.unless_failed(Ok(())).map_err(|error| error.context(&part.name))
    }

    pub(super) fn add_notes(&mut self, part: &Part) {
        for note in &part.opened.notes {
            if !self.notes.contains(note) {
                self.notes.push(note.clone());
            }
        }
    }

    fn look_for_text_id(&mut self, file: &PartFile, part: &mut Part) {
        let reach = if file.stored.is_some() { self.reach } else { Reach::FirstRows };
        let Some(TextId { row, shown }) = part.opened.source.find_text_id(reach) else {
            return;
        };
        self.ids = IdChoice::Text;
        // Ids that start as numbers may be meant as numbers, so the user learns what decided.
        if row > 0 || self.has_rows {
            let within =
                if file.is_in_folder { format!(" of {}", part.name) } else { String::new() };
            self.notes.push(format!(
                "the ids are read as text, because row {row}{within} has the id {shown}"
            ));
        }
    }
}
