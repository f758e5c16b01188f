//! The bodies that list fields and count their values.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

/// The fields of a collection's payloads.
#[derive(Serialize, ToSchema)]
pub struct Fields {
    /// By name: the first 10,000.
    fields: Vec<Field>,
    /// A sentence, if there are more. Left out otherwise.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Field {
    /// As in a filter.
    name: String,
    /// Those of its values, of which an array's elements count one by one: `string`, `number`, `boolean`,
    /// `null`, `object`, or `empty` for `[]` and `{}` in a field that has none within it.
    types: Vec<String>,
    /// The points that have it.
    count: u64,
}

impl From<dblsh_common::Fields> for Fields {
    fn from(dblsh_common::Fields { fields, warnings }: dblsh_common::Fields) -> Self {
        let field = |dblsh_common::Field { name, types, count }| Field { name, types, count };
        Self { fields: fields.into_iter().map(field).collect(), warnings }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Facet {
    /// Named as in a filter.
    pub(crate) field: String,
    /// Count only the points that match.
    #[schema(value_type = Option<Object>)]
    pub(crate) filter: Option<Box<RawValue>>,
    /// The most values wanted: 1 to 10,000. Default: 100.
    pub(crate) limit: Option<usize>,
}

/// The commonest values of a field.
#[derive(Serialize, ToSchema)]
pub struct Values {
    /// Commonest first, and the smaller value first among equals.
    values: Vec<ValueCount>,
    /// How many values there are in all.
    distinct: u64,
    /// Each field that was named and that no row has, in a sentence. Left out if there is none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct ValueCount {
    /// A string, a number, true, false or null.
    #[schema(value_type = Value)]
    value: Option<Box<RawValue>>,
    /// The points that have it.
    count: u64,
}

impl From<dblsh_common::Facet> for Values {
    fn from(dblsh_common::Facet { values, distinct, warnings }: dblsh_common::Facet) -> Self {
        let value = |dblsh_common::FacetValue { value, count }| ValueCount {
            value: RawValue::from_string(value).ok(),
            count,
        };
        Self { values: values.into_iter().map(value).collect(), distinct, warnings }
    }
}
