//! What the clients asked, what they were told, and when.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use dblsh_client::PointId;

/// What one upsert writes. No two upserts of an id write the same.
pub(crate) type Value = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Upsert(Value),
    /// Only the reply to a delete of a single id says whether that existed.
    Delete {
        existed: Option<bool>,
    },
    Read(Option<Value>),
}

/// One call, as it concerns one id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Operation {
    pub(crate) action: Action,
    /// How it was sent, for people.
    pub(crate) route: &'static str,
    pub(crate) start: Duration,
    /// `None` for a write that failed or timed out. It may take effect at any later time, or never.
    pub(crate) end: Option<Duration>,
}

impl fmt::Display for Operation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = self.end.map_or("?".into(), |end| format!("{:.6}", end.as_secs_f64()));
        let Self { action, route, start, .. } = self;
        write!(formatter, "{:.6} to {end}: {action:?} by {route}", start.as_secs_f64())
    }
}

pub(crate) type Operations = BTreeMap<PointId, Vec<Operation>>;

pub(crate) struct History {
    origin: Instant,
    operations: Mutex<Operations>,
}

impl History {
    pub(crate) fn new() -> Self {
        Self { origin: Instant::now(), operations: Mutex::default() }
    }

    pub(crate) fn now(&self) -> Duration {
        self.origin.elapsed()
    }

    pub(crate) fn record(
        &self,
        route: &'static str,
        (start, end): (Duration, Option<Duration>),
        actions: impl IntoIterator<Item = (PointId, Action)>,
    ) {
        let mut operations = self.operations.lock().unwrap();
        for (id, action) in actions {
            operations.entry(id).or_default().push(Operation { action, route, start, end });
        }
    }

    pub(crate) fn operations(&self) -> Operations {
        self.operations.lock().unwrap().clone()
    }

    pub(crate) fn save(&self, path: &Path) -> std::io::Result<()> {
        let mut file = BufWriter::new(std::fs::File::create(path)?);
        for (id, mut operations) in self.operations() {
            operations.sort_by_key(|operation| operation.start);
            for operation in operations {
                writeln!(file, "id {id}: {operation}")?;
            }
        }
        file.flush()
    }
}
