//! Asks a file's queries one at a time, and prints the median and p99 in microseconds, beside those
//! of a call that does nothing.
//!
//! Usage: `latency HOST:PORT COLLECTION QUERIES`

use std::error::Error;
use std::time::Instant;

use dblsh_client::{Client, SearchOptions};
use dblsh_formats::VectorReader;
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

const K: usize = 50;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [address, name, path] = &arguments[..] else {
        return Err("usage: latency HOST:PORT COLLECTION QUERIES".into());
    };
    let queries =
        VectorReader::open(path.as_ref())?.next_batch(1000)?.ok_or("there are no queries")?.vectors;
    let (client, options) = (Client::connect(address).await?, SearchOptions::new(K));
    let mut health =
        HealthClient::new(Channel::from_shared(format!("http://{address}"))?.connect().await?);
    client.search(name, queries.slice(0..0), &options).await?;

    let (mut empty, mut search) = (Vec::new(), Vec::new());
    for row in 0..queries.len() {
        let start = Instant::now();
        health.check(HealthCheckRequest::default()).await?;
        empty.push(start.elapsed().as_micros());
        let start = Instant::now();
        client.search(name, queries.slice(row..row + 1), &options).await?;
        search.push(start.elapsed().as_micros());
    }
    let [empty, search] = [empty, search].map(|mut times| {
        times.sort_unstable();
        [times[times.len() / 2], times[times.len() * 99 / 100]]
    });
    println!(r#"{{"empty": {empty:?}, "search": {search:?}}}"#);
    Ok(())
}
