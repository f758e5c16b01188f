//! The checker on histories with planted anomalies, on legal ones, and against trying every order.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Anomaly, check};
use crate::history::Action::{self, Read, Upsert};
use crate::history::{Operation, Value};

const DELETE: Action = Action::Delete { existed: None };
const DELETE_FINDS_ROW: Action = Action::Delete { existed: Some(true) };
const DELETE_FINDS_NONE: Action = Action::Delete { existed: Some(false) };

fn unknown(start: u64, action: Action) -> Operation {
    Operation { action, route: "test", start: Duration::from_secs(start), end: None }
}

fn during(start: u64, end: u64, action: Action) -> Operation {
    Operation { end: Some(Duration::from_secs(end)), ..unknown(start, action) }
}

/// One after another, from second 10 on.
fn in_turn(actions: &[Action]) -> Vec<Operation> {
    (1..).zip(actions).map(|(turn, &action)| during(10 * turn, 10 * turn + 1, action)).collect()
}

/// `actions` in turn, all overlapped by `others`.
fn anomaly(others: &[Operation], actions: &[Action]) -> Option<Anomaly> {
    check(&[others, &in_turn(actions)].concat()).err().map(|violation| violation.anomaly)
}

#[test]
fn a_lost_write_is_rejected() {
    let lost = Some(Anomaly::LostWrite);
    assert_eq!(anomaly(&[], &[Upsert(1), Read(None)]), lost);
    assert_eq!(anomaly(&[], &[Upsert(1), Upsert(2), Read(Some(1))]), lost);
    assert_eq!(anomaly(&[], &[Upsert(1), Upsert(2), Read(Some(2)), Read(Some(1))]), lost);
    assert_eq!(anomaly(&[], &[Upsert(1), DELETE_FINDS_NONE]), lost);
}

#[test]
fn a_stale_read_is_rejected() {
    let history = in_turn(&[Upsert(1), Upsert(2), Read(Some(1)), Read(Some(2))]);
    let violation = check(&history).unwrap_err();
    assert_eq!((violation.anomaly, violation.operation), (Anomaly::StaleRead, history[2]));
}

#[test]
fn a_revived_row_is_rejected() {
    let revived = Some(Anomaly::RevivedRow);
    assert_eq!(anomaly(&[], &[Upsert(1), DELETE, Read(None), Read(Some(1))]), revived);
    assert_eq!(anomaly(&[], &[Upsert(1), DELETE, DELETE_FINDS_ROW]), revived);
}

#[test]
fn a_value_that_nobody_had_sent_is_rejected() {
    assert_eq!(anomaly(&[], &[Read(Some(1))]), Some(Anomaly::Phantom));
    assert_eq!(anomaly(&[unknown(99, Upsert(1))], &[Read(Some(1))]), Some(Anomaly::Phantom));
}

#[test]
fn overlapping_writes_may_land_in_either_order_but_only_in_one() {
    let both = [during(0, 99, Upsert(1)), during(1, 98, Upsert(2))];
    assert_eq!(anomaly(&both, &[Read(None), Read(Some(1)), Read(Some(2))]), None);
    assert_eq!(anomaly(&both, &[Read(Some(2)), Read(Some(1))]), None);
    let flickering = [Read(Some(1)), Read(Some(2)), Read(Some(1))];
    assert_eq!(anomaly(&both, &flickering), Some(Anomaly::Disorder));
}

#[test]
fn a_write_with_an_unknown_outcome_may_land_late_or_never() {
    let (upsert, delete) = ([unknown(0, Upsert(9))], [unknown(0, DELETE)]);
    assert_eq!(anomaly(&upsert, &[Read(None), Upsert(1), Read(Some(1))]), None);
    assert_eq!(anomaly(&upsert, &[Upsert(1), DELETE, Read(None), Read(Some(9))]), None);
    assert_eq!(anomaly(&upsert, &[DELETE_FINDS_NONE, DELETE_FINDS_ROW]), None);
    assert_eq!(anomaly(&delete, &[Upsert(1), Read(Some(1)), Read(None)]), None);
}

#[test]
fn a_write_with_an_unknown_outcome_lands_once_at_most() {
    let (upsert, delete) = ([unknown(0, Upsert(9))], [unknown(0, DELETE)]);
    assert!(anomaly(&upsert, &[Read(Some(9)), DELETE, Read(Some(9))]).is_some());
    assert!(anomaly(&upsert, &[DELETE_FINDS_ROW, DELETE_FINDS_ROW]).is_some());
    assert!(anomaly(&delete, &[Upsert(1), Read(None), Upsert(2), Read(None)]).is_some());
}

#[test]
fn many_unknown_outcomes_neither_slow_it_nor_hide_a_stale_read() {
    let doubts: Vec<Operation> =
        (0..500).flat_map(|it| [unknown(0, Upsert(10_000 + it)), unknown(0, DELETE)]).collect();
    let mut actions: Vec<Action> = (0..400)
        .flat_map(|it| [Upsert(it), Read(Some(it)), Read(None), DELETE_FINDS_ROW])
        .collect();
    assert_eq!(anomaly(&doubts, &actions), None);
    actions.extend([Upsert(500), Upsert(501), Read(Some(500)), Read(Some(501))]);
    assert_eq!(anomaly(&doubts, &actions), Some(Anomaly::StaleRead));
}

/// The definition, with no thought for speed.
fn some_order_works(left: &[Operation], held: Option<Value>) -> bool {
    let may_be_first = |index: usize| {
        let Operation { action, start, .. } = left[index];
        let (fits, held) = match action {
            Upsert(value) => (true, Some(value)),
            Action::Delete { existed } => (existed.is_none_or(|it| it == held.is_some()), None),
            Read(value) => (value == held, held),
        };
        fits && left.iter().all(|other| other.end.is_none_or(|end| end >= start))
            && some_order_works(&[&left[..index], &left[index + 1..]].concat(), held)
    };
    left.iter().all(|operation| operation.end.is_none()) || (0..left.len()).any(may_be_first)
}

#[test]
fn it_agrees_with_trying_every_order() {
    let (mut random, mut legal) = (ChaCha8Rng::seed_from_u64(0), 0);
    for _ in 0..5_000 {
        let operation = |value: Value| {
            let read = Read(Some(random.random_range(0..3)));
            let others = [DELETE, DELETE_FINDS_ROW, DELETE_FINDS_NONE, Read(None), read, read];
            let action = if value < 3 { Upsert(value) } else { others[random.random_range(0..6)] };
            let start = random.random_range(0..12);
            if matches!(action, Upsert(_) | DELETE) && random.random_bool(0.4) {
                unknown(start, action)
            } else {
                during(start, start + random.random_range(0..5), action)
            }
        };
        let history: Vec<Operation> = (0..8).map(operation).collect();
        let expected = some_order_works(&history, None);
        assert_eq!(check(&history).is_ok(), expected, "{history:#?}");
        legal += usize::from(expected);
    }
    assert!((500..4_500).contains(&legal), "{legal} of the histories are legal");
}
