//! Taking a port on IPv6 and IPv4 at once, or on the one that there is.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket};

const BACKLOG: u32 = 1024;

/// `[::]` takes both kinds of connection, whatever the system's default is.
pub(crate) async fn listen(address: &str) -> io::Result<TcpListener> {
    let parsed = address.parse::<SocketAddr>().ok();
    let Some(all) = parsed.filter(|it| it.is_ipv6() && it.ip().is_unspecified()) else {
        return TcpListener::bind(address).await;
    };
    let both = TcpSocket::new_v6().and_then(|socket| {
        SockRef::from(&socket).set_only_v6(false)?;
        socket.set_reuseaddr(true)?;
        socket.bind(all)?;
        socket.listen(BACKLOG)
    });
    match both {
        Err(cause) if cause.kind() != io::ErrorKind::AddrInUse => {
            tracing::info!(%cause, "there is no IPv6; listening on IPv4 alone");
            TcpListener::bind((Ipv4Addr::UNSPECIFIED, all.port())).await
        }
        outcome => outcome,
    }
}
