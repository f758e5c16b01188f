//! What a collection's payloads hold: their fields, and the values of one field.

/// The fields of a collection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fields {
    /// By name.
    pub fields: Vec<Field>,
    /// A sentence, if there are more fields than these.
    pub warnings: Vec<String>,
}

/// One field, which is named as in a filter.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Field {
    /// Its name.
    pub name: String,
    /// The types of its values, of which an array's elements count one by one: `string`, `number`,
    /// `boolean`, `null`, `object`, or `empty` for `[]` and `{}` in a field that has none within it.
    pub types: Vec<String>,
    /// The points that have it.
    pub count: u64,
}

/// The commonest values of a field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Facet {
    /// Commonest first, and the smaller value first among equals.
    pub values: Vec<FacetValue>,
    /// How many values there are in all.
    pub distinct: u64,
    /// Each field that was named and that no row has, in a sentence.
    pub warnings: Vec<String>,
}

impl Facet {
    /// The values returned when the user names no limit.
    pub const DEFAULT_LIMIT: usize = 100;
}

/// One value of a field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FacetValue {
    /// The value, as JSON.
    pub value: String,
    /// The points that have it.
    pub count: u64,
}
