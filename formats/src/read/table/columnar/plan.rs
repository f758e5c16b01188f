//! Decides what is read of a file: where its ids and vectors are, and what is left for payloads.

use dblsh_common::Result;

use super::candidates::{self, column_of};
use super::pandas::{Index, RangeIndex, UNNAMED};
use super::place::Place;
use super::{Groups, Schema, Shape, vector};
use crate::read::element::Number;
use crate::read::options::ReadOptions;
use crate::read::payload::Scalar;
use crate::read::table::{Column, Kind, Selection, is_id_name};

pub(super) struct Plan {
    pub(super) selection: Selection,
    pub(super) id: Option<Place>,
    /// One place for the whole vector, or one for each dimension.
    pub(super) vector: Vec<Place>,
    /// The type that the vector's values are brought to.
    pub(super) number: Number,
    /// Each column's shape, without the fields that give the ids and the vectors.
    pub(super) payload_shapes: Vec<Shape>,
    /// A pandas index that is read as if it were the last column.
    pub(super) range: Option<RangeIndex>,
}

/// What there is to choose from: the columns, and after them fields within those.
struct Offer {
    places: Vec<Place>,
    columns: Vec<Column>,
    top_level: usize,
    options: ReadOptions,
    notes: Vec<String>,
}

impl Plan {
    /// `first_rows` are those of the present group, which is sampled.
    pub(super) fn new(
        schema: &Schema,
        groups: &mut dyn Groups,
        first_rows: u64,
        options: &ReadOptions,
    ) -> Result<Self> {
        let mut offer = Offer::of(schema, options);
        let index = schema.pandas.as_deref().and_then(Index::of);
        let range = index.map(|index| offer.add_index(index, schema.rows)).transpose()?.flatten();
        let mut payload_shapes: Vec<_> = offer.places.iter().map(|own| own.shape.clone()).collect();
        offer.add_fields(groups, first_rows);
        let mut selection = offer.choose()?;
        for &at in selection.vector.iter().chain(&selection.id) {
            let place = &offer.places[at];
            place.remove_from(&mut payload_shapes[place.column]);
        }
        if offer.lift_emptying(&selection, &payload_shapes) {
            selection = offer.choose()?;
        }
        let vector: Vec<_> = selection.vector.iter().map(|&at| offer.places[at].clone()).collect();
        let number = common_number(&vector, selection.is_list)?;
        if selection.is_list && candidates::looks_like_float_bits(&vector[0], groups, first_rows) {
            offer.notes.push(format!(
                "the column {:?} is read as the whole numbers that it holds, but they look like \
                 the bits of bfloat16 or float16 values; if they are, save it as float32",
                vector[0].name
            ));
        }
        selection.notes.append(&mut offer.notes);
        let id = selection.id.map(|at| offer.places[at].clone());
        Ok(Self { selection, id, vector, number, payload_shapes, range })
    }
}

fn common_number(vector: &[Place], is_list: bool) -> Result<Number> {
    let number_of = |Place { name, shape, .. }: &Place| {
        let is_single = matches!(shape, Shape::Scalar(_)) && !shape.is_string() && vector.len() > 1;
        let is_whole = !matches!(shape, Shape::Scalar(Scalar::Number(_) | Scalar::Decimal { .. }));
        let fits = if is_list { is_whole } else { is_single || !is_whole };
        vector::number_of(shape).filter(|_| fits).ok_or_else(|| vector::refusal(name, shape))
    };
    let numbers = vector.iter().map(number_of).collect::<Result<Vec<_>>>()?;
    Ok(match numbers[..] {
        [first, ..] if numbers.iter().all(|&number| number == first) => first,
        _ => Number::F32,
    })
}

impl Offer {
    fn of(schema: &Schema, options: &ReadOptions) -> Self {
        let (places, columns, notes) = (Vec::new(), Vec::new(), Vec::new());
        let mut offer = Self { places, columns, top_level: 0, options: options.clone(), notes };
        for column in &schema.columns {
            offer.add_column(&column.name, column.shape.clone(), column.is_encoded);
        }
        offer
    }

    fn add_column(&mut self, name: &str, shape: Shape, is_encoded: bool) {
        let place = Place::of_column(name.to_owned(), self.top_level, shape);
        self.columns.push(column_of(&place, is_encoded));
        self.places.push(place);
        self.top_level += 1;
    }

    /// A range with a name gives the ids, unless a column or a flag does, and is returned if it has
    /// become a column. A stored index is a column already, and its values may repeat.
    fn add_index(&mut self, index: Index, rows: Option<u64>) -> Result<Option<RangeIndex>> {
        let name = index.name().to_owned();
        if self.options.is_payload_column(&name) {
            return Ok(None);
        }
        let flag = self.options.id_column.as_deref();
        let is_flagged = flag.is_some_and(|flag| flag.eq_ignore_ascii_case(&name));
        let is_vacant = flag.is_none() && !self.columns.iter().any(|own| is_id_name(&own.name));
        let stored = self.places.iter().find(|place| place.name == name);
        let range = match (index, stored) {
            (Index::Stored(_), Some(place)) if is_vacant && name != UNNAMED => {
                let is_float = matches!(place.shape, Shape::Scalar(Scalar::Number(number)) if number.is_float());
                if !is_float && super::id::can_hold(&place.shape) && self.options.wants_ids() {
                    self.notes.push(format!(
                        "the rows are numbered; pandas' index {name:?} gives the ids only with --id-column"
                    ));
                }
                return Ok(None);
            }
            (Index::Range(range), None) if is_flagged || is_vacant => {
                if !is_flagged && name == UNNAMED {
                    if !range.is_row_numbers() && self.options.wants_ids() {
                        self.notes.push(format!(
                            "pandas' index has no name, so it gives the ids only with --id-column {UNNAMED}"
                        ));
                    }
                    return Ok(None);
                }
                match (rows.map(|rows| range.fits(rows)), self.options.wants_ids()) {
                    (Some(false), true) => return Err(range.mismatch()),
                    (Some(false) | None, false) => return Ok(None),
                    _ => {}
                }
                self.add_column(&name, Shape::Scalar(Scalar::Number(Number::I64)), false);
                Some(range)
            }
            _ => return Ok(None),
        };
        if is_vacant && !is_id_name(&name) && self.options.wants_ids() {
            self.notes.push(format!(
                "the ids are pandas' index {name:?}; --row-ids numbers the rows instead"
            ));
        }
        self.options.id_column = Some(name);
        Ok(range)
    }

    /// Adds the fields that a flag may name, and the places where vectors may be hidden.
    fn add_fields(&mut self, groups: &mut dyn Groups, rows: u64) {
        let ReadOptions { id_column, vector_column, .. } = &self.options;
        let mut hidden = match vector_column {
            Some(_) => Vec::new(),
            None => {
                candidates::hidden_vectors(&self.places, &self.columns, &self.options, groups, rows)
            }
        };
        hidden.retain(|place| id_column.as_ref() != Some(&place.name));
        let is_column = |name: &str| self.columns.iter().any(|column| column.name == name);
        let flags = [id_column, vector_column].into_iter().flatten();
        let flags: Vec<_> = flags.filter(|flag| !is_column(flag)).collect();
        let holders = self.places.iter().filter(|_| !flags.is_empty());
        let mut named: Vec<_> = holders.flat_map(candidates::fields_within).collect();
        named.retain(|field| !is_column(&field.name));
        for field in &mut named {
            flags.iter().for_each(|flag| field.answer_to(flag));
        }
        for field in named {
            let Column { name, kind } = column_of(&field, false);
            // Whether a field may be the vector is for `hidden` to say.
            let kind = if matches!(kind, Kind::List(_)) { Kind::Other } else { kind };
            self.columns.push(Column { name, kind });
            self.places.push(field);
        }
        for place in hidden {
            let kind = Kind::List(vector::number_of(&place.shape).unwrap_or(Number::F32));
            self.columns.push(Column { name: place.name.clone(), kind });
            self.places.push(place);
        }
    }

    fn choose(&self) -> Result<Selection> {
        let fits_json = |at: usize| self.places[at].shape.fits_json();
        Selection::choose_nested(&self.columns, self.top_level, None, &fits_json, &self.options)
    }

    /// Puts a chosen field in the place of its column if nothing else is left of that, so that
    /// choosing again makes no payload of the column. Returns whether there was one.
    fn lift_emptying(&mut self, selection: &Selection, remains: &[Shape]) -> bool {
        let is_empty =
            |shape: &Shape| shape.all_leaves(|leaf| *leaf == Shape::Scalar(Scalar::Null));
        let whole_vector = selection.vector.first().filter(|_| selection.is_list);
        let mut has_lifted = false;
        for &at in whole_vector.into_iter().chain(&selection.id) {
            let holder = self.places[at].column;
            let is_free = self.places[holder].is_column();
            if at < self.top_level || !is_free || !is_empty(&remains[holder]) {
                continue;
            }
            self.places.swap(holder, at);
            self.columns.swap(holder, at);
            self.columns[at] = Column { name: String::new(), kind: Kind::Other };
            if Some(&at) == whole_vector {
                self.options.vector_column = Some(self.columns[holder].name.clone());
            }
            has_lifted = true;
        }
        has_lifted
    }
}
