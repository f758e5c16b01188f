//! What the OpenAPI document has to say beyond the bodies' types, so that it refuses what the server does.
//!
//! It cannot say what depends on the collection, such as the length of a vector, nor bound a sum or a
//! product.

use dblsh_common::limits::{
    EFFORT, MAX_DIM, MAX_EXCLUDED, MAX_FIELD_BYTES, MAX_FILTER_CONDITIONS, MAX_ID_BYTES, MAX_K,
    MAX_LISTED, MAX_NAMED_FIELDS, MAX_PROJECTIONS, MAX_REPLICAS, MAX_SHARDS,
};
use serde_json::{Value, json};
use utoipa::openapi::OpenApi;

/// No vector is longer, so no value of one is larger.
const LARGEST_VALUE: f64 = 4e18;

pub(super) fn with_limits(document: &OpenApi) -> Value {
    let mut document = json!(document);
    let schemas = &mut document["components"]["schemas"];
    for part in [collections(), points(), searches(), filters()] {
        merge(schemas, part);
    }
    for body in ["Delete", "Update", "Scan", "Count", "Facet", "Search"] {
        retype(
            &mut schemas[body]["properties"]["filter"],
            json!([named("Filter"), {"type": "null"}]),
        );
    }
    schemas["Search"]["properties"]["filters"]["items"] =
        json!({"oneOf": [named("Filter"), {"type": "null"}]});
    schemas["Search"]["properties"]["after"]["items"] =
        json!({"oneOf": [named("After"), {"type": "null"}]});
    let bool_or_fields = json!([{"type": ["boolean", "null"]}, field_names()]);
    retype(&mut schemas["Search"]["properties"]["with_payload"], bool_or_fields);
    let text = json!({"type": "string", "minLength": 1, "maxLength": MAX_ID_BYTES});
    retype(&mut schemas["PointId"], json!([text, whole_u64()]));
    let digits = json!({"type": "string", "pattern": up_to(u64::MAX)});
    schemas["Id"]["oneOf"] = json!([digits, whole_u64()]);

    let paths = document["paths"].as_object_mut().into_iter().flat_map(|it| it.values_mut());
    let operations = paths.filter_map(Value::as_object_mut).flat_map(|it| it.values_mut());
    for name in operations.filter_map(|operation| operation.pointer_mut("/parameters/0/schema")) {
        merge(name, collection_name());
    }
    document
}

fn collections() -> Value {
    json!({
        "NewCollection": {"properties": {
            "dim": within(1, MAX_DIM),
            "metric": {"enum": ["l2", "cosine", "dot", "euclidean", "angular", "ip", "inner_product", "dot_product", "mips", null]},
            "dtype": {"enum": ["f32", "f16", "u8", "i8", null]},
            "ids": {"enum": ["number", "text", null]},
            "shards": within(1, MAX_SHARDS),
            "replicas": within(1, MAX_REPLICAS),
            "projections": within(1, MAX_PROJECTIONS),
            "trees": within(1, MAX_PROJECTIONS),
        }},
        "Resize": {
            "properties": {"shards": within(1, MAX_SHARDS), "replicas": within(1, MAX_REPLICAS)},
            "oneOf": [
                {"anyOf": [given("shards", "integer"), given("replicas", "integer")]},
                {"required": ["cancel"], "properties": {"cancel": {"const": true}}},
            ],
        },
        "NewAlias": {"properties": {"collection": collection_name()}},
        "Recover": {"properties": {
            "collection": collection_name(),
            "shards": {"items": within(0, MAX_SHARDS - 1)},
        }},
    })
}

fn points() -> Value {
    let ids_or_filter = json!([given("ids", "array"), given("filter", "object")]);
    let names = json!({"propertyNames": changeable_name(), "maxProperties": MAX_NAMED_FIELDS});
    json!({
        "Point": {"properties": {"vector": vector()}},
        "Upsert": {"properties": {"first_sent_ms": within(0, u64::MAX)}},
        "Delete": {"oneOf": ids_or_filter, "properties": {"first_sent_ms": within(0, u64::MAX)}},
        "Update": {
            "oneOf": ids_or_filter,
            "anyOf": [
                {"required": ["set"], "properties": {"set": {"type": "object", "minProperties": 1}}},
                {"required": ["unset"], "properties": {"unset": {"type": "array", "minItems": 1}}},
            ],
            "properties": {
                "set": names,
                "unset": {"items": changeable_name(), "maxItems": MAX_NAMED_FIELDS},
                "first_sent_ms": within(0, u64::MAX),
            },
        },
        "Facet": {"properties": {"field": changeable_name(), "limit": within(1, MAX_LISTED)}},
        "Scan": {"properties": {"limit": within(0, u64::MAX)}},
    })
}

fn searches() -> Value {
    json!({
        "Search": {
            "properties": {
                "queries": {"items": vector()},
                "exclude": {"items": {"maxItems": MAX_EXCLUDED}},
                "k": within(1, MAX_K),
                "recall": {"exclusiveMinimum": 0, "maximum": 1},
                "strategy": {"enum": ["fast", "paper", "exact", null]},
                "budget": within(0, u64::MAX),
                "c": within(1.01, 100),
                "radius": {"minimum": 0},
                "effort": within(EFFORT.start(), EFFORT.end()),
                "group_by": {"minLength": 1, "maxLength": MAX_FIELD_BYTES, "not": {"const": "$id"}},
                "group_size": within(1, MAX_K),
            },
            "anyOf": [
                {"required": ["group_by"], "properties": {"group_by": {"type": "string"}, "after": {"maxItems": 0}, "radius": {"type": "null"}}},
                {"properties": {"group_by": {"type": "null"}, "group_size": {"maximum": 1}}},
            ],
            "oneOf": [given("queries", "array"), given("query_ids", "array")],
            "if": given("radius", "number"),
            "then": {"properties": {"k": {"enum": [1, null]}, "strategy": {"enum": ["paper", null]}, "exclude": {"maxItems": 0}, "after": {"maxItems": 0}, "query_ids": {"maxItems": 0}}},
            "else": given("k", "integer"),
        },
        "Tune": {"properties": {"queries": {"items": vector()}, "k": within(1, MAX_K)}},
    })
}

fn filters() -> Value {
    let (value, ordered) = (
        json!({"type": ["string", "number", "boolean", "null"]}),
        json!({"type": ["string", "number"]}),
    );
    let operators = |name: &str, equal: &Value| {
        let list = json!({"type": "array", "items": equal});
        json!({
            "type": "object",
            "minProperties": 1,
            "properties": {
                "$eq": equal, "$ne": equal, "$in": list, "$nin": list,
                "$lt": ordered, "$lte": ordered, "$gt": ordered, "$gte": ordered,
                "$all": list, "$prefix": {"type": "string"}, "$contains": {"type": "string"},
                "$elemMatch": if name == "Operators" { json!({"type": "object"}) } else { json!(false) },
                "$exists": {"type": "boolean"},
                "$not": named(name),
            },
            "additionalProperties": false,
        })
    };
    let list =
        json!({"type": "array", "items": named("Filter"), "maxItems": MAX_FILTER_CONDITIONS});
    json!({
        "Operators": operators("Operators", &value),
        "IdOperators": operators("IdOperators", &ordered),
        "Filter": {
            "type": "object",
            "description": "Conditions that all have to hold, on payload fields and on `$id`.",
            "properties": {
                "$and": list, "$or": list, "$not": named("Filter"),
                "$id": {"anyOf": [ordered, named("IdOperators")]},
            },
            "propertyNames": {"maxLength": MAX_FIELD_BYTES, "pattern": r"^([^$]|$|\$(and|or|not|id)$)"},
            "additionalProperties": {"anyOf": [value, named("Operators")]},
            "maxProperties": MAX_FILTER_CONDITIONS,
        },
    })
}

fn named(schema: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{schema}")})
}

fn within(least: impl serde::Serialize, most: impl serde::Serialize) -> Value {
    json!({"minimum": least, "maximum": most})
}

/// That a field is there, and is not null.
fn given(field: &str, kind: &str) -> Value {
    json!({"required": [field], "properties": {field: {"type": kind}}})
}

fn whole_u64() -> Value {
    json!({"type": "integer", "minimum": 0, "maximum": u64::MAX})
}

fn vector() -> Value {
    json!({"minItems": 1, "maxItems": MAX_DIM, "items": within(-LARGEST_VALUE, LARGEST_VALUE)})
}

fn collection_name() -> Value {
    json!({"pattern": "^[A-Za-z0-9_][A-Za-z0-9_.-]*$", "maxLength": 128})
}

fn field_names() -> Value {
    let name = json!({"type": "string", "minLength": 1, "maxLength": MAX_FIELD_BYTES});
    json!({"type": "array", "items": name, "maxItems": MAX_NAMED_FIELDS})
}

fn changeable_name() -> Value {
    json!({"type": "string", "minLength": 1, "maxLength": MAX_FIELD_BYTES, "not": {"const": "$id"}})
}

/// A pattern for the digits of the numbers up to `most`.
fn up_to(most: u64) -> String {
    let most = most.to_string();
    let smaller_at = |(at, digit): (usize, char)| {
        let below = digit.to_digit(10)?.checked_sub(1)?;
        Some(format!("{}[0-{below}][0-9]{{{}}}", &most[..at], most.len() - at - 1))
    };
    let as_long = Vec::from_iter(most.char_indices().filter_map(smaller_at)).join("|");
    format!("^([0-9]{{1,{}}}|{as_long}|{most})$", most.len() - 1)
}

/// Has a schema be one of these in the place of its type.
fn retype(schema: &mut Value, choices: Value) {
    schema.as_object_mut().and_then(|members| members.remove("type"));
    schema["oneOf"] = choices;
}

fn merge(schema: &mut Value, more: Value) {
    match more {
        Value::Object(members) if schema.is_object() => {
            members.into_iter().for_each(|(name, member)| merge(&mut schema[name], member));
        }
        other => *schema = other,
    }
}
