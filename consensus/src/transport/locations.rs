//! The IP addresses of the nodes that have started lately, as nodes pass them on.
//!
//! A pod that is replaced keeps its name and gets a new IP address, while name servers give out the
//! old one for a while yet. So for its first minutes, a node is called at the address that it states.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use dblsh_proto::cluster::v1::Location;

/// Well beyond the time for which clusters cache names. After it, the name counts again.
const LIFETIME: Duration = Duration::from_secs(120);
/// A location seems newer by the time that it spent on its way, so less than this is no news.
const TRANSIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Locations {
    /// By advertised address: the IP address, and until when it holds.
    known: BTreeMap<String, (IpAddr, Instant)>,
    own: Option<String>,
}

impl Locations {
    pub(super) fn announce(&mut self, address: &str, ip: IpAddr, now: Instant) {
        self.own = Some(address.to_owned());
        self.known.insert(address.to_owned(), (ip, now + LIFETIME));
    }

    pub(super) fn learn(&mut self, told: Vec<Location>, now: Instant) {
        self.known.retain(|_, (_, until)| *until > now);
        for Location { address, ip, left_ms } in told {
            let Ok(ip) = ip.parse() else { continue };
            let until = now + LIFETIME.min(Duration::from_millis(left_ms.into()));
            let is_news = self.known.get(&address).is_none_or(|&(known_ip, known_until)| {
                until > known_until + if ip == known_ip { TRANSIT } else { Duration::ZERO }
            });
            if is_news && self.own.as_ref() != Some(&address) {
                self.known.insert(address, (ip, until));
            }
        }
    }

    /// All but those that are about to lapse, which would otherwise be passed back and forth.
    pub(super) fn tell(&self, now: Instant) -> Vec<Location> {
        let lasting = self.known.iter().filter(|(_, (_, until))| *until > now + TRANSIT);
        let location = |(address, (ip, until)): (&String, &(IpAddr, Instant))| Location {
            address: address.clone(),
            ip: ip.to_string(),
            left_ms: (*until - now).as_millis() as u32,
        };
        lasting.map(location).collect()
    }

    pub(super) fn ip_of(&self, address: &str, now: Instant) -> Option<IpAddr> {
        self.known.get(address).filter(|(_, until)| *until > now).map(|(ip, _)| *ip)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_later_start_wins_in_any_order_and_then_lapses() {
        let (start, ips) = (Instant::now(), ["10.0.0.1", "fd00::2"].map(|it| it.parse().unwrap()));
        let [mut old, mut new] = [(); 2].map(|()| Locations::default());
        old.announce("w:1", ips[0], start);
        let now = start + Duration::from_secs(1);
        new.announce("w:1", ips[1], now);
        for order in [[&old, &new], [&new, &old]] {
            let mut peer = Locations::default();
            order.iter().for_each(|it| peer.learn(it.tell(now), now));
            assert_eq!(peer.ip_of("w:1", now), Some(ips[1]));
            assert_eq!(peer.ip_of("w:1", now + LIFETIME), None);
            assert_eq!(peer.tell(now + LIFETIME), []);
        }
    }
}
