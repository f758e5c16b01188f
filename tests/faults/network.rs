//! The network between the nodes: a TCP proxy in front of each, whose links can be cut or slowed.
//!
//! A cut link is silent. Nothing is refused or reset, not even a hang-up gets through, and what was
//! sent meanwhile arrives late once it is mended.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::callers;

/// One direction of the connections that one node makes to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Flow {
    Requests { caller: usize, callee: usize },
    Replies { caller: usize, callee: usize },
}

impl Flow {
    /// All that `caller` asks of `callee`, and is told in return.
    pub(crate) fn calls(caller: usize, callee: usize) -> [Self; 2] {
        [Self::Requests { caller, callee }, Self::Replies { caller, callee }]
    }

    /// All that two nodes say to each other.
    pub(crate) fn between(one: usize, other: usize) -> [Self; 4] {
        let ([first, second], [third, fourth]) = (Self::calls(one, other), Self::calls(other, one));
        [first, second, third, fourth]
    }

    /// All that goes from one node to another, whichever of them called.
    pub(crate) fn bytes(from: usize, to: usize) -> [Self; 2] {
        [Self::Requests { caller: from, callee: to }, Self::Replies { caller: to, callee: from }]
    }
}

pub(crate) struct Cut {
    flows: BTreeSet<Flow>,
    /// If data does get through, how long each piece of up to 64 KiB takes.
    delay: Option<Duration>,
    has_held_data: AtomicBool,
}

#[derive(Default)]
pub(crate) struct Network {
    cuts: watch::Sender<Vec<Arc<Cut>>>,
    /// By node.
    processes: Mutex<Vec<Option<u32>>>,
}

impl Network {
    /// Starts a proxy for the next node, which listens at `behind`. Returns the proxy's address.
    pub(crate) async fn add_node(self: &Arc<Self>, behind: &str) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let (network, behind) = (self.clone(), behind.to_owned());
        let mut processes = self.processes.lock().unwrap();
        let callee = processes.len();
        processes.push(None);
        tokio::spawn(async move {
            loop {
                if let Ok((stream, _)) = listener.accept().await {
                    tokio::spawn(network.clone().relay(stream, callee, behind.clone()));
                }
            }
        });
        address
    }

    pub(crate) fn note_process(&self, node: usize, process: u32) {
        self.processes.lock().unwrap()[node] = Some(process);
    }

    pub(crate) fn cut(&self, flows: BTreeSet<Flow>) -> Arc<Cut> {
        self.hinder(flows, None)
    }

    pub(crate) fn hinder(&self, flows: BTreeSet<Flow>, delay: Option<Duration>) -> Arc<Cut> {
        let cut = Arc::new(Cut { flows, delay, has_held_data: AtomicBool::new(false) });
        self.cuts.send_modify(|cuts| cuts.push(cut.clone()));
        cut
    }

    /// Returns whether the cut was ever in the way of any data.
    pub(crate) fn mend(&self, cut: &Arc<Cut>) -> bool {
        self.cuts.send_modify(|cuts| cuts.retain(|other| !Arc::ptr_eq(other, cut)));
        cut.has_held_data.load(Relaxed)
    }

    async fn relay(self: Arc<Self>, front: TcpStream, callee: usize, behind: String) -> Option<()> {
        let back = TcpStream::connect(behind).await.ok()?;
        let (from, to) = (front.peer_addr().ok()?.port(), front.local_addr().ok()?.port());
        let processes = self.processes.lock().unwrap().clone();
        let identify = move || callers::identify(from, to, &processes);
        let caller = tokio::task::spawn_blocking(identify).await.ok()??;
        front.set_nodelay(true).and(back.set_nodelay(true)).ok()?;
        let (front, back) = (front.into_split(), back.into_split());
        let [requests, replies] = Flow::calls(caller, callee);
        tokio::join!(self.carry(requests, front.0, back.1), self.carry(replies, back.0, front.1));
        Some(())
    }

    /// Dropping `to` at the end passes the hang-up on.
    async fn carry(&self, flow: Flow, mut from: OwnedReadHalf, mut to: OwnedWriteHalf) {
        let (mut cuts, mut buffer) = (self.cuts.subscribe(), vec![0; 64 << 10]);
        loop {
            let bytes = from.read(&mut buffer).await.unwrap_or(0);
            let mut delay = None;
            let is_open = |cuts: &Vec<Arc<Cut>>| {
                let mut is_open = true;
                for cut in cuts.iter().filter(|cut| cut.flows.contains(&flow)) {
                    cut.has_held_data.fetch_or(bytes > 0, Relaxed);
                    is_open &= cut.delay.is_some();
                    delay = delay.max(cut.delay);
                }
                is_open
            };
            drop(cuts.wait_for(is_open).await);
            if let Some(delay) = delay {
                tokio::time::sleep(delay).await;
            }
            if bytes == 0 || to.write_all(&buffer[..bytes]).await.is_err() {
                return;
            }
        }
    }
}
