//! The faults of the network.

use std::time::Duration;

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use super::{Outage, Round};
use crate::faults::Fault;
use crate::network::Flow;

/// From a long distance to one at which calls time out.
const LINK_MILLIS: [u64; 4] = [20, 100, 400, 1_200];

impl Round<'_> {
    /// Parts a node, alone or with others, from all the rest or from some of them.
    pub(super) fn hinder_links(&mut self, fault: Fault) {
        let (target, nodes, random) = (self.target(), self.stage.cluster.nodes(), &mut self.random);
        let mut others = Vec::from_iter(nodes.clone().filter(|&node| node != target));
        others.shuffle(random);
        let mut near = others.split_off(others.len() - [0, 0, 1, 3].choose(random).unwrap());
        near.push(target);
        others.truncate(*[3, nodes.len(), nodes.len()].choose(random).unwrap());
        let (from, to) = if random.random() { (near, others) } else { (others, near) };
        let (what, flows): (_, fn(usize, usize) -> Vec<Flow>) = match (fault, random.random()) {
            (Fault::OneWayPartition, true) => {
                ("calls from", |from, to| Flow::calls(from, to).into())
            }
            (Fault::OneWayPartition, false) => {
                ("bytes from", |from, to| Flow::bytes(from, to).into())
            }
            _ => ("anything between", |one, other| Flow::between(one, other).into()),
        };
        let delay = Duration::from_millis(*LINK_MILLIS.choose(random).unwrap());
        let delay = (fault == Fault::SlowLink).then_some(delay);
        let how_long = delay.map(|delay| format!(" for {delay:?}")).unwrap_or_default();
        self.stage.tell(&format!("{fault:?} holds {what} {from:?} -> {to:?}{how_long}"));
        let flows = from.iter().flat_map(|&from| to.iter().flat_map(move |&to| flows(from, to)));
        let cut = self.stage.cluster.network.hinder(flows.collect(), delay);
        self.outages.push(Outage::Cut(fault, cut));
    }
}
