//! Finds out whether the objects of a file are an API's replies, and where they have their rows.

use super::object::Object;
use super::path::{self, Step};
use super::values::{LIST, is_encoded, items, kind_of};
use crate::read::options::ReadOptions;
use crate::read::table::{Column, Kind, is_id_name};

/// What batch jobs and gateways put around a reply.
const WRAPPERS: [&str; 7] =
    ["", "response.body.", "response.", "body.", "result.", "output.", "modelOutput."];

/// Cohere can return both.
const FLOATS: &str = "embeddings.float";
const BYTES: &str = "embeddings.int8";

/// Where a reply has its rows. From `points` on, only objects count as rows.
const CONTAINERS: [&str; 8] =
    ["data", FLOATS, BYTES, "embeddings", "vectors", "points", "predictions", "hits.hits"];
const BARE_CONTAINERS: usize = 5;

/// The fields in which batch jobs return the user's own key for a request.
const REQUEST_KEYS: [&str; 2] = ["custom_id", "recordId"];

/// How many rows are searched for a vector, and within how many objects.
const SEARCHED_ROWS: usize = 32;
const SEARCHED_DEPTH: usize = 3;

/// The field for a row that is a bare vector.
pub(super) const VECTOR_FIELD: &str = "embedding";

pub(super) struct ReplyForm {
    /// The way to the array of rows, and how many of its steps lead to the reply itself.
    name: String,
    pub(super) steps: Vec<Step>,
    pub(super) wrapping: usize,
    /// Whether the outermost `id` and `meta` are about the call, and not the user's own.
    pub(super) describes_call: bool,
    /// Whether the first reply has several rows, so that an array as long has an item for each.
    pub(super) has_many_rows: bool,
    /// Whether each row is an object with nothing but `values`, and so a bare vector.
    has_only_values: bool,
    /// The field that gives the ids, if they are wanted.
    pub(super) id_field: Option<String>,
}

/// The field for the user's own key, if the object is a line of a batch job's output.
pub(super) fn request_key(object: &Object<'_>) -> Option<&'static str> {
    let has = |name: &str| object.0.iter().any(|(own, _)| own == name);
    REQUEST_KEYS.into_iter().find(|key| has(key) && (has("response") || has("modelOutput")))
}

impl ReplyForm {
    /// None if the first objects are rows themselves.
    pub(super) fn of(objects: &[Object<'_>], options: &ReadOptions) -> Option<Self> {
        let form = objects.iter().find_map(|object| Self::of_one(object, options))?;
        let is_own_vector = |(name, value): &(String, &str)| {
            let column = Column { name: name.clone(), kind: Kind::Other };
            !form.steps[0].is_field(name)
                && !column.sounds_like_tokens()
                && !is_id_name(name)
                && !options.is_payload_column(name)
                && has_vector(value, SEARCHED_DEPTH)
        };
        (!objects.iter().flat_map(|object| &object.0).any(is_own_vector)).then_some(form)
    }

    fn of_one(object: &Object<'_>, options: &ReadOptions) -> Option<Self> {
        let has = |name| object.get(name).is_some();
        let mut places = WRAPPERS.iter().flat_map(|wrapper| CONTAINERS.map(|own| (wrapper, own)));
        let (wrapper, name, rows, has_only_values) = places.find_map(|(wrapper, container)| {
            let name = [wrapper, container].concat();
            if container == FLOATS && options.vector_column.as_deref() == Some(BYTES) {
                return None;
            }
            if options.is_payload_column(name.split('.').next()?) {
                return None;
            }
            let array = path::follow(object.get(name.split('.').next()?)?, &steps(&name)[1..]);
            let rows = items(array.ok()??).ok()?;
            // pandas' `orient="split"` has ids and dimensions side by side in `data`.
            let may_be_bare = CONTAINERS[..BARE_CONTAINERS].contains(&container) && !has("columns");
            let is_row = |row: &&str| {
                (may_be_bare || row.starts_with('{')) && has_vector(row, SEARCHED_DEPTH)
            };
            let row = rows.iter().copied().take(SEARCHED_ROWS).find(is_row)?;
            Some((wrapper, name, rows.len(), row.starts_with('{') && is_encoded(row)))
        })?;
        let key = request_key(object);
        let describes_call = key.is_some()
            || has("response_type")
            || (has("meta") && (has("texts") || name.starts_with("embeddings.")))
            || (rows > 1 && (has("usage") || has("texts")))
            || object.get("id").is_some_and(|id| id.starts_with("\"embd-"));
        let id_field = options.id_column.as_deref().or(key).or((!describes_call).then_some("id"));
        Some(Self {
            steps: steps(&name),
            name,
            wrapping: wrapper.matches('.').count(),
            describes_call,
            has_many_rows: rows > 1,
            has_only_values,
            id_field: id_field.filter(|_| options.wants_ids()).map(str::to_owned),
        })
    }

    /// What a row calls the field that a flag names by its path in the reply.
    pub(super) fn within_row(&self, flag: &str) -> String {
        let spelled = path::spelled(flag);
        let rest = spelled
            .strip_prefix(&self.name)
            .filter(|rest| !rest.starts_with(char::is_alphanumeric));
        match rest.map(|rest| rest.trim_start_matches("[0]").trim_start_matches('.')) {
            Some("" | "0") => VECTOR_FIELD.to_owned(),
            Some("values") if self.has_only_values => VECTOR_FIELD.to_owned(),
            Some(rest) => rest.to_owned(),
            None if self.name.strip_prefix(flag) == Some(".float") => VECTOR_FIELD.to_owned(),
            None => flag.to_owned(),
        }
    }
}

fn steps(name: &str) -> Vec<Step> {
    name.split('.').map(|step| Step::Field(step.to_owned())).collect()
}

/// Whether a value is a vector, or has one within so many objects.
fn has_vector(value: &str, depth: usize) -> bool {
    let fields = || Object::parse(value).map(|object| object.0).unwrap_or_default();
    (kind_of(value) == LIST || is_encoded(value))
        || (depth > 0
            && value.starts_with('{')
            && fields().iter().any(|(_, own)| has_vector(own, depth - 1)))
}
