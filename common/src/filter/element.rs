//! `$elemMatch`. Columns do not tell which values belong to one element, so this reads the payload.

use super::Predicate;
use crate::fields;
use crate::payload_tree::Node;

impl Predicate {
    /// Whether it holds for a payload, by reading that. No condition on the id does.
    pub fn holds_for(&self, payload: &str) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.holds_for(payload)),
            Self::Any(parts) => parts.iter().any(|part| part.holds_for(payload)),
            Self::Not(part) => !part.holds_for(payload),
            Self::Id(_) => false,
            Self::Field(field, comparison) => {
                let mut holds = false;
                let test = |name: &str, key: &[u8]| holds |= name == field && comparison.holds(key);
                fields::visit(payload, test).is_ok() && holds
            }
            Self::Element(field, inner) => {
                let (name, mut elements) = (serde_json::Value::from(field.as_str()), Vec::new());
                Node::Closed(payload).elements(Some(field), &mut elements);
                elements.iter().any(|element| inner.holds_for(&format!("{{{name}:{element}}}")))
            }
        }
    }
}
