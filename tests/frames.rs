//! An HTTP/2 client that sends and shows single frames, for what a gRPC library would hide.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::stories::HUNG;

pub(crate) const DATA: u8 = 0;
pub(crate) const HEADERS: u8 = 1;
pub(crate) const RESET: u8 = 3;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
pub(crate) const GO_AWAY: u8 = 7;

const ACK: u8 = 1;
const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;

/// A connection on which a read fails once the test has hung.
pub(crate) fn connect(address: &str) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(HUNG)).unwrap();
    stream
}

/// It makes one call at most, answers pings, and never makes room for more of a reply than 64 KiB.
pub(crate) struct Frames {
    stream: TcpStream,
    /// The types of the frames that it has read.
    pub(crate) seen: Vec<u8>,
}

impl Frames {
    pub(crate) fn open(address: &str) -> Self {
        let mut frames = Self { stream: connect(address), seen: Vec::new() };
        frames.stream.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").unwrap();
        frames.send((SETTINGS, 0, 0), &[]);
        frames.await_frame(SETTINGS);
        frames.send((SETTINGS, ACK, 0), &[]);
        frames
    }

    /// Begins a gRPC call, and sends the start of its body, or all of it.
    pub(crate) fn call(&mut self, path: &str, body: &[u8], is_whole: bool) {
        let mut block = Vec::new();
        for (name, value) in [
            (":method", "POST"),
            (":scheme", "http"),
            (":authority", "localhost"),
            (":path", path),
            ("content-type", "application/grpc"),
        ] {
            let lengths = [name.len() as u8, value.len() as u8];
            block.extend(
                [&[0, lengths[0]], name.as_bytes(), &lengths[1..], value.as_bytes()].concat(),
            );
        }
        self.send((HEADERS, END_HEADERS, 1), &block);
        self.send((DATA, if is_whole { END_STREAM } else { 0 }, 1), body);
    }

    /// Reads all that the server has sent so far.
    pub(crate) fn catch_up(&mut self) {
        self.send((PING, 0, 0), &[0; 8]);
        while self.read() != (PING, ACK) {}
    }

    pub(crate) fn await_frame(&mut self, kind: u8) {
        let start = std::time::Instant::now();
        while self.read().0 != kind {
            assert!(start.elapsed() < HUNG, "no frame of type {kind} came");
        }
    }

    /// The next frame's type and flags.
    fn read(&mut self) -> (u8, u8) {
        let mut header = [0; 9];
        self.stream.read_exact(&mut header).unwrap();
        let mut payload =
            vec![0; u32::from_be_bytes([0, header[0], header[1], header[2]]) as usize];
        self.stream.read_exact(&mut payload).unwrap();
        if header[3..5] == [PING, 0] {
            self.send((PING, ACK, 0), &payload);
        }
        self.seen.push(header[3]);
        (header[3], header[4])
    }

    fn send(&mut self, (kind, flags, stream): (u8, u8, u32), payload: &[u8]) {
        let length = (payload.len() as u32).to_be_bytes();
        let frame = [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat();
        self.stream.write_all(&frame).unwrap();
    }
}

/// A message as it is in a gRPC body.
pub(crate) fn framed(message: &[u8]) -> Vec<u8> {
    [&[0], &(message.len() as u32).to_be_bytes()[..], message].concat()
}
