//! What gRPC adds to HTTP: a header before each message of a body, and a call's timeout.

use std::time::Duration;

/// Follows where the messages of a body end, as its bytes arrive in chunks of any size.
#[derive(Debug, Default)]
pub struct Framing {
    header: [u8; Self::HEADER_BYTES],
    /// The bytes seen of the current message, its header included.
    seen: usize,
}

impl Framing {
    /// A flag, and then the message's length.
    pub const HEADER_BYTES: usize = 5;

    /// Passes over `bytes` up to the end of the current message, and returns how many those are.
    pub fn advance(&mut self, bytes: &[u8]) -> usize {
        let missing = self.header.get_mut(self.seen..).unwrap_or_default();
        missing.iter_mut().zip(bytes).for_each(|(slot, byte)| *slot = *byte);
        if self.seen + bytes.len() < Self::HEADER_BYTES {
            self.seen += bytes.len();
            return bytes.len();
        }
        let left = self.claimed().saturating_add(Self::HEADER_BYTES) - self.seen;
        self.seen = if bytes.len() < left { self.seen + bytes.len() } else { 0 };
        left.min(bytes.len())
    }

    /// Whether every message that has begun has ended.
    pub fn is_between_messages(&self) -> bool {
        self.seen == 0
    }

    /// The length of the message that is arriving, once its header is in.
    pub fn length(&self) -> Option<usize> {
        (self.seen >= Self::HEADER_BYTES).then(|| self.claimed())
    }

    fn claimed(&self) -> usize {
        let [_, length @ ..] = self.header;
        u32::from_be_bytes(length) as usize
    }
}

/// The header in which a caller says how long it waits.
pub const TIMEOUT_HEADER: &str = "grpc-timeout";

/// The time that a value of [`TIMEOUT_HEADER`] stands for.
pub fn read_timeout(header: &[u8]) -> Option<Duration> {
    let (unit, count) = header.split_last()?;
    let unit = match unit {
        b'H' => Duration::from_secs(3600),
        b'M' => Duration::from_secs(60),
        b'S' => Duration::from_secs(1),
        b'm' => Duration::from_millis(1),
        b'u' => Duration::from_micros(1),
        b'n' => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(str::from_utf8(count).ok()?.parse().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_end_at_the_same_places_however_the_body_is_cut() {
        let body = [&[0, 0, 0, 0, 2, 7, 7][..], &[0; 5], &[0, 0, 0, 1, 0], &[7; 256]].concat();
        for size in 1..=body.len() {
            let (mut framing, mut passed, mut ends) = (Framing::default(), 0, Vec::new());
            for mut chunk in body.chunks(size) {
                while !chunk.is_empty() {
                    let taken = framing.advance(chunk);
                    (chunk, passed) = (&chunk[taken..], passed + taken);
                    ends.extend(framing.is_between_messages().then_some(passed));
                }
            }
            assert_eq!(ends, [7, 12, 273], "chunks of {size}");
        }
    }
}
