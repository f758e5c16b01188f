//! A payload opened along the paths of some fields. All else stays the text that it was.

use crate::members::Members;

/// A value of a payload.
pub(crate) enum Node<'a> {
    /// As it is written.
    Closed(&'a str),
    Object(Vec<(String, Node<'a>)>),
    Array(Vec<Node<'a>>),
}

impl<'a> Node<'a> {
    /// Parses one level of an object or an array.
    fn open(&mut self) {
        let Self::Closed(json) = *self else { return };
        if json.starts_with('{')
            && let Ok(Members(members)) = serde_json::from_str(json)
        {
            let closed = members.into_iter().map(|(name, it)| (name, Self::Closed(it.get())));
            *self = Self::Object(closed.collect());
        } else if json.starts_with('[')
            && let Ok(items) = serde_json::from_str::<Vec<&serde_json::value::RawValue>>(json)
        {
            *self = Self::Array(items.into_iter().map(|it| Self::Closed(it.get())).collect());
        }
    }

    /// Gives a field this value, in the place of all that a filter would find under its name. Objects
    /// on the way are made if they are missing. Fails with the name of one that is something else.
    pub(crate) fn set(&mut self, path: &str, value: &'a str) -> Result<(), String> {
        self.open();
        let Self::Object(members) = self else { return Err(String::new()) };
        let own = members.iter().position(|(name, _)| name == path);
        let parent = || members.iter().position(|(name, _)| within(path, name).is_some());
        let index = own.or_else(parent).unwrap_or_else(|| {
            let first = path.split_once('.').map_or(path, |(first, _)| first);
            members.push((first.to_owned(), Self::Object(Vec::new())));
            members.len() - 1
        });
        let (name, mut node) = members.remove(index);
        match within(path, &name) {
            None => node = Self::Closed(value),
            Some(rest) => {
                if matches!(node, Self::Closed("null")) {
                    node = Self::Object(Vec::new());
                }
                let joined = |inner: String| {
                    [&name[..], &inner].join(if inner.is_empty() { "" } else { "." })
                };
                node.set(rest, value).map_err(joined)?;
            }
        }
        unset_among(members, path);
        members.insert(index.min(members.len()), (name, node));
        Ok(())
    }

    /// Removes all that a filter would find under this name.
    pub(crate) fn unset(&mut self, path: &str) {
        self.open();
        match self {
            Self::Closed(_) => {}
            Self::Object(members) => unset_among(members, path),
            Self::Array(items) => items.iter_mut().for_each(|item| item.unset(path)),
        }
    }

    /// Removes all but these fields, and returns whether any of them is there.
    pub(crate) fn keep(&mut self, paths: &[&str]) -> bool {
        self.open();
        match self {
            Self::Closed(_) => false,
            Self::Object(members) => {
                members.retain_mut(|(name, node)| {
                    let inner = Vec::from_iter(paths.iter().filter_map(|path| within(path, name)));
                    paths.iter().any(|path| path == name || within(name, path).is_some())
                        || (!inner.is_empty() && node.keep(&inner))
                });
                !members.is_empty()
            }
            Self::Array(items) => {
                items.retain_mut(|item| item.keep(paths));
                !items.is_empty()
            }
        }
    }

    /// Lists what a filter would find under this name, with arrays opened and objects whole. Without a
    /// name, that is what the node itself is.
    pub(crate) fn elements(mut self, path: Option<&str>, found: &mut Vec<&'a str>) {
        match (&self, path) {
            (&Self::Closed(json), None) if !json.starts_with('[') => return found.push(json),
            _ => self.open(),
        }
        match (self, path) {
            (Self::Array(items), _) => items.into_iter().for_each(|it| it.elements(path, found)),
            (Self::Object(members), Some(path)) => {
                for (name, node) in members {
                    if name == path || within(path, &name).is_some() {
                        node.elements(within(path, &name), found);
                    }
                }
            }
            _ => {}
        }
    }

    pub(crate) fn to_json(&self) -> String {
        let member = |(name, node): &(String, Self)| {
            format!("{}:{}", serde_json::Value::from(name.as_str()), node.to_json())
        };
        match self {
            Self::Closed(json) => (*json).to_owned(),
            Self::Object(it) => format!("{{{}}}", Vec::from_iter(it.iter().map(member)).join(",")),
            Self::Array(it) => {
                format!("[{}]", Vec::from_iter(it.iter().map(Self::to_json)).join(","))
            }
        }
    }
}

fn unset_among(members: &mut Vec<(String, Node<'_>)>, path: &str) {
    members.retain_mut(|(name, node)| {
        within(path, name).into_iter().for_each(|rest| node.unset(rest));
        name != path
    });
}

/// The rest of `path`, if it leads into the field `parent`.
pub(crate) fn within<'a>(path: &'a str, parent: &str) -> Option<&'a str> {
    path.strip_prefix(parent)?.strip_prefix('.')
}
