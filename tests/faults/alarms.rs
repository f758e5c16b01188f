//! Which of the things that nodes log fail a run. A panic always does. An error, or a replica that is
//! found damaged, does unless a fault of that node's disk accounts for it.

use std::time::{Duration, Instant};

use crate::logs::{Logs, Sign};
use crate::server::Server;

/// An excuse outlasts its fault by at least this, since a node may be late to log an error.
const GRACE: Duration = Duration::from_secs(5);

/// Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Excuse {
    Errors,
    Damage,
}

#[derive(Default)]
pub(crate) struct Alarms {
    /// The sightings before this place have been judged.
    judged: usize,
    /// The node, and when its fault ended.
    excuses: Vec<(usize, Excuse, Option<Instant>)>,
}

impl Alarms {
    pub(crate) fn assert_none(&mut self, logs: &Logs, servers: &[Server]) {
        for (node, sign) in logs.since(self.judged) {
            self.judged += 1;
            let name = &servers[node].name;
            match sign {
                Sign::Panic(line) => panic!("{name} logged {line}"),
                Sign::Error(line) => {
                    assert!(self.has(node, Excuse::Errors), "{name} logged {line}")
                }
                Sign::ReplacingDamaged { from } => {
                    let node = servers.iter().position(|it| it.advertised == from).unwrap();
                    let name = &servers[node].name;
                    assert!(self.has(node, Excuse::Damage), "{name} has a damaged replica");
                }
                _ => {}
            }
        }
    }

    pub(crate) fn excuse(&mut self, node: usize, excuse: Excuse) {
        self.excuses.push((node, excuse, None));
    }

    pub(crate) fn note_faults_ended(&mut self) {
        for (.., ended) in &mut self.excuses {
            ended.get_or_insert_with(Instant::now);
        }
    }

    pub(crate) fn note_whole(&mut self) {
        self.excuses.retain(|(.., ended)| ended.is_none_or(|ended| ended.elapsed() < GRACE));
    }

    fn has(&self, node: usize, needed: Excuse) -> bool {
        self.excuses.iter().any(|&(excused, excuse, _)| excused == node && excuse >= needed)
    }
}
