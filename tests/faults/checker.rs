//! Decides whether one id's history is linearizable: whether each operation can be given one moment,
//! between its start and its end, such that in that order they behave like a single register.
//!
//! It sweeps through time and keeps every state that the register could be in. An operation is
//! placed as late as possible, which is when it ends or when another that ends needs it first.
//!
//! Writes with an unknown outcome never end, and each would double the states. But an upsert whose
//! value was read must have happened by the end of that read. The others are *spares*: any two spare
//! deletes are alike, and so are any two spare upserts, so a state only counts how many it has used.

#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use crate::history::{Action, Operation, Value};

/// The first operation that no order explains.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Violation {
    pub(crate) anomaly: Anomaly,
    pub(crate) operation: Operation,
}

/// The likeliest name for a violation. The verdict does not depend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Anomaly {
    /// An acknowledged upsert was missed, and never seen afterwards.
    LostWrite,
    /// An acknowledged upsert was missed, though it was seen afterwards.
    StaleRead,
    /// A row was there after its delete was acknowledged.
    RevivedRow,
    /// A value was read that nobody had sent.
    Phantom,
    /// Clients saw overlapping writes in orders that contradict each other.
    Disorder,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Register {
    #[default]
    Empty,
    Holds(Value),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Spares {
    upserts: usize,
    deletes: usize,
}

impl Spares {
    fn is_within(self, other: Self) -> bool {
        self.upserts <= other.upserts && self.deletes <= other.deletes
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct State {
    register: Register,
    /// The operations in flight that have taken effect.
    placed: BTreeSet<usize>,
    used: Spares,
}

impl State {
    /// The state after an operation, with a spare write just before it if it needs one.
    fn after(&self, index: usize, action: Action, spares: Spares) -> Option<Self> {
        let (mut used, is_empty) = (self.used, self.register == Register::Empty);
        let register = match action {
            Action::Upsert(value) => Register::Holds(value),
            Action::Read(Some(value)) => {
                Some(self.register).filter(|&register| register == Register::Holds(value))?
            }
            Action::Read(None) | Action::Delete { existed: Some(false) } => {
                used.deletes += usize::from(!is_empty);
                Register::Empty
            }
            Action::Delete { existed: Some(true) } => {
                used.upserts += usize::from(is_empty);
                Register::Empty
            }
            Action::Delete { existed: None } => Register::Empty,
        };
        let placed = self.placed.iter().copied().chain([index]).collect();
        used.is_within(spares).then_some(Self { register, placed, used })
    }

    /// Whether it can do all that `other` can, and has more spares left.
    fn beats(&self, other: &Self) -> bool {
        (self.register, &self.placed) == (other.register, &other.placed)
            && self.used != other.used
            && self.used.is_within(other.used)
    }
}

/// At one instant, starts come first: operations that touch count as overlapping.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    SpareUpsert,
    SpareDelete,
    Start(usize),
    End(usize),
}

/// The register is empty at first.
pub(crate) fn check(operations: &[Operation]) -> Result<(), Violation> {
    let (mut states, mut in_flight) = (vec![State::default()], BTreeSet::new());
    let mut spares = Spares::default();
    for (_, event) in events(operations) {
        match event {
            Event::SpareUpsert => spares.upserts += 1,
            Event::SpareDelete => spares.deletes += 1,
            Event::Start(index) => drop(in_flight.insert(index)),
            Event::End(index) => {
                states = place(index, states, &in_flight, operations, spares);
                in_flight.remove(&index);
                if states.is_empty() {
                    let operation = operations[index];
                    return Err(Violation { anomaly: name(operation, operations), operation });
                }
            }
        }
    }
    Ok(())
}

fn events(operations: &[Operation]) -> Vec<(Duration, Event)> {
    let mut first_read: HashMap<Value, Duration> = HashMap::new();
    for operation in operations {
        if let (Action::Read(Some(value)), Some(end)) = (operation.action, operation.end) {
            first_read.entry(value).and_modify(|first| *first = end.min(*first)).or_insert(end);
        }
    }
    let mut events = Vec::new();
    for (index, &Operation { action, start, end, .. }) in operations.iter().enumerate() {
        let span = |end: Duration| [(start, Event::Start(index)), (end, Event::End(index))];
        match (action, end) {
            (_, Some(end)) => events.extend(span(end)),
            (Action::Upsert(value), None) => match first_read.get(&value) {
                Some(&read) => events.extend(span(read.max(start))),
                None => events.push((start, Event::SpareUpsert)),
            },
            (Action::Delete { .. }, None) => events.push((start, Event::SpareDelete)),
            (Action::Read(_), None) => {}
        }
    }
    events.sort();
    events
}

/// The states in which `ending` has taken effect, after any others in flight, in any order.
fn place(
    ending: usize,
    mut open: Vec<State>,
    in_flight: &BTreeSet<usize>,
    operations: &[Operation],
    spares: Spares,
) -> Vec<State> {
    let (mut seen, mut reached) = (BTreeSet::new(), BTreeSet::new());
    while let Some(mut state) = open.pop() {
        if state.placed.remove(&ending) {
            reached.insert(state);
        } else if seen.insert(state.clone()) {
            let next = |&index: &usize| state.after(index, operations[index].action, spares);
            open.extend(in_flight.difference(&state.placed).filter_map(next));
        }
    }
    let is_beaten = |state: &State| reached.iter().any(|other| other.beats(state));
    reached.iter().filter(|state| !is_beaten(state)).cloned().collect()
}

fn name(wrong: Operation, operations: &[Operation]) -> Anomaly {
    let found_row =
        matches!(wrong.action, Action::Read(Some(_)) | Action::Delete { existed: Some(true) });
    if let Action::Read(Some(value)) = wrong.action
        && !operations
            .iter()
            .any(|it| it.action == Action::Upsert(value) && Some(it.start) <= wrong.end)
    {
        return Anomaly::Phantom;
    }
    let last_write = operations
        .iter()
        .filter(|it| !matches!(it.action, Action::Read(_)))
        .filter(|it| it.end.is_some_and(|end| end < wrong.start))
        .max_by_key(|it| it.start);
    match last_write.map(|write| write.action) {
        Some(Action::Delete { .. }) if found_row => Anomaly::RevivedRow,
        Some(Action::Upsert(value)) if wrong.action != Action::Read(Some(value)) => {
            let sees_it = |it: &Operation| it.action == Action::Read(Some(value));
            if operations.iter().any(|it| sees_it(it) && it.end >= wrong.end) {
                Anomaly::StaleRead
            } else {
                Anomaly::LostWrite
            }
        }
        _ => Anomaly::Disorder,
    }
}
