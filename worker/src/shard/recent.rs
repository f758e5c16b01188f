//! The last commands applied, by count. A write that is retried, or that arrives late after its
//! retry, must not undo what came in between.
//!
//! This needs no time in the log, so it also covers the commands that earlier releases log, and a
//! retry that comes later than `remembered` looks back.

use std::collections::{HashMap, VecDeque};

/// Writes remembered. All replicas have to forget alike, so this is part of the log's format.
const REMEMBERED: usize = 16_384;

/// A request's id and its command's checksum. With the checksum, a client that reuses an id for
/// another write loses nothing.
pub(super) type Request = (u64, u32);

#[derive(Default)]
pub(super) struct RecentRequests {
    replies: HashMap<Request, u64>,
    oldest_first: VecDeque<Request>,
}

impl RecentRequests {
    pub(super) fn reply(&self, request: Request) -> Option<u64> {
        self.replies.get(&request).copied()
    }

    pub(super) fn remember(&mut self, request: Request, reply: u64) {
        self.replies.insert(request, reply);
        self.oldest_first.push_back(request);
        if self.oldest_first.len() > REMEMBERED
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.replies.remove(&oldest);
        }
    }

    /// Remembering these in order gives the same state.
    pub(super) fn list(&self) -> Vec<(Request, u64)> {
        self.oldest_first
            .iter()
            .filter_map(|&request| Some((request, self.reply(request)?)))
            .collect()
    }
}
