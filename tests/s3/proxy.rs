//! A TCP proxy that makes outages and slow links.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dblsh_node::ReservedPort;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::stories::eventually;

/// A slow link passes a chunk and then pauses, which makes less than 512 KiB a second.
const CHUNK_BYTES: usize = 32 << 10;
const SLOW_PAUSE: Duration = Duration::from_millis(63);

/// What becomes of new connections during an outage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    Refuse,
    Reset,
    Silence,
    /// An answer with this status, and these fields in S3's error document.
    Answer(u16, &'static str),
}

/// Where an outage begins. The connection that gets there falls silent or is reset.
pub(crate) enum Trigger {
    /// After this many bytes, in both directions together.
    Bytes(usize),
    /// Before a request that begins like this reaches the server.
    Request(&'static str),
    /// After the server has carried out such a request, and before its reply arrives.
    ReplyTo(&'static str),
}

#[derive(Default)]
struct Link {
    planned: Option<(Trigger, Fault)>,
    slow: bool,
    hides_missing: bool,
    downloaded: usize,
}

#[derive(Clone)]
pub(crate) struct Proxy {
    port: Arc<ReservedPort>,
    link: Arc<Mutex<Link>>,
    outage: watch::Sender<Option<Fault>>,
}

impl Proxy {
    pub(crate) async fn start(server: &str) -> Self {
        let port = Arc::new(ReservedPort::new().unwrap());
        let proxy = Self { port, link: Arc::default(), outage: watch::Sender::new(None) };
        tokio::spawn(proxy.clone().accept(proxy.listen().await, server.to_owned()));
        proxy
    }

    /// A proxy that fails from the start, and has no server behind it.
    pub(crate) async fn failing(fault: Fault) -> Self {
        let proxy = Self::start("").await;
        proxy.outage.send_replace(Some(fault));
        proxy
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.port.address())
    }

    pub(crate) fn fail(&self, trigger: Trigger, fault: Fault) {
        self.link.lock().unwrap().planned = Some((trigger, fault));
    }

    pub(crate) async fn await_failing(&self) {
        eventually("the outage begins", async || self.outage.borrow().is_some()).await;
    }

    pub(crate) fn mend(&self) {
        self.outage.send_replace(None);
    }

    pub(crate) fn slow_down(&self) {
        self.link.lock().unwrap().slow = true;
    }

    /// Turns 404 into 403, as AWS does for a key that may not list the bucket.
    pub(crate) fn hide_what_is_missing(&self) {
        self.link.lock().unwrap().hides_missing = true;
    }

    /// The bytes of all replies so far.
    pub(crate) fn downloaded(&self) -> usize {
        self.link.lock().unwrap().downloaded
    }

    async fn listen(&self) -> TcpListener {
        TcpListener::bind(self.port.address()).await.unwrap()
    }

    async fn accept(self, mut listener: TcpListener, server: String) {
        let (mut outage, refusing) = (self.outage.subscribe(), Some(Fault::Refuse));
        loop {
            tokio::select! {
                client = listener.accept() => {
                    tokio::spawn(self.clone().serve(client.unwrap().0, server.clone()));
                }
                () = async { drop(outage.wait_for(|fault| *fault == refusing).await) } => {
                    drop(listener);
                    drop(outage.wait_for(|fault| *fault != refusing).await);
                    listener = self.listen().await;
                }
            }
        }
    }

    async fn serve(self, mut client: TcpStream, server: String) -> io::Result<()> {
        let outage = *self.outage.borrow();
        let fault = match outage {
            None => self.forward(&mut client, TcpStream::connect(server).await?).await?,
            fault => fault,
        };
        match fault {
            None => Ok(()),
            Some(Fault::Refuse | Fault::Reset) => client.set_zero_linger(),
            Some(Fault::Silence) => std::future::pending().await,
            Some(Fault::Answer(status, fields)) => {
                // A client takes no answer before it has begun to ask.
                if outage.is_some() {
                    client.read_u8().await?;
                }
                let body = format!("<Error>{fields}</Error>");
                let head = format!("Connection: close\r\nContent-Length: {}", body.len());
                let reply = format!("HTTP/1.1 {status} No\r\n{head}\r\n\r\n{body}");
                client.write_all(reply.as_bytes()).await?;
                tokio::io::copy(&mut client, &mut tokio::io::sink()).await.map(drop)
            }
        }
    }

    /// Passes bytes on until one side closes, or until the connection is to meet a fault.
    async fn forward(
        &self,
        client: &mut TcpStream,
        mut server: TcpStream,
    ) -> io::Result<Option<Fault>> {
        let (mut up, mut down) = (vec![0; CHUNK_BYTES], vec![0; CHUNK_BYTES]);
        loop {
            let (chunk, is_reply) = tokio::select! {
                count = client.read(&mut up) => (&up[..count?], false),
                count = server.read(&mut down) => (&down[..count?], true),
            };
            if chunk.is_empty() {
                return Ok(None);
            }
            if let Some(fault) = self.fault_at(chunk, is_reply) {
                return Ok(Some(fault));
            }
            if is_reply { &mut *client } else { &mut server }.write_all(chunk).await?;
            if self.link.lock().unwrap().slow {
                tokio::time::sleep(SLOW_PAUSE).await;
            }
        }
    }

    fn fault_at(&self, chunk: &[u8], is_reply: bool) -> Option<Fault> {
        let mut link = self.link.lock().unwrap();
        link.downloaded += if is_reply { chunk.len() } else { 0 };
        // A connection that was idle when the outage began does not get round it.
        if self.outage.borrow().is_some() {
            return Some(Fault::Reset);
        }
        if link.hides_missing && chunk.starts_with(b"HTTP/1.1 404") {
            return Some(Fault::Answer(403, "<Code>AccessDenied</Code>"));
        }
        let (trigger, fault) = link.planned.as_mut()?;
        let reached = match trigger {
            Trigger::Bytes(left) => {
                *left = left.saturating_sub(chunk.len());
                *left == 0
            }
            Trigger::Request(start) => chunk.starts_with(start.as_bytes()),
            Trigger::ReplyTo(start) => {
                if chunk.starts_with(start.as_bytes()) {
                    *start = "";
                }
                is_reply && start.is_empty()
            }
        };
        if !reached {
            return None;
        }
        let fault = *fault;
        link.planned = None;
        self.outage.send_replace(Some(fault));
        Some(if fault == Fault::Silence { fault } else { Fault::Reset })
    }
}
