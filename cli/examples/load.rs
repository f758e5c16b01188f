//! Puts searches on a cluster, over its coordinators in turn and with no retries.
//!
//! Usage: `load HOST:PORT,... COLLECTION QUERIES BATCH STRATEGY`. It prints `ready`, and then takes
//! one order a line:
//!
//! - `closed CLIENTS SECONDS`: each client sends a request as soon as its last is answered.
//! - `open RATE SECONDS [RATE SECONDS]...`: requests go out on schedule, answered or not.
//!
//! It answers each order with a line of JSON that lists the requests.

use std::error::Error;
use std::time::Duration;

use dblsh_client::SearchOptions;
use dblsh_formats::VectorReader;
use dblsh_proto::from_status;
use dblsh_proto::v1::SearchRequest;
use dblsh_proto::v1::dblsh_service_client::DblshServiceClient;
use futures::future::{join_all, try_join_all};
use tokio::time::{Instant, sleep_until, timeout};
use tonic::transport::Channel;

const K: usize = 50;
const TIME_LIMIT: Duration = Duration::from_secs(30);

/// Times are in seconds.
#[derive(serde::Serialize)]
struct Sample {
    /// When it was to be sent, from the start of the order.
    due: f64,
    /// How much later it was sent.
    lag: f64,
    /// From when it was due, so that a generator that falls behind hides nothing.
    latency: f64,
    /// `ok`, `timeout`, or the name of an error's code.
    outcome: &'static str,
}

struct Load {
    coordinators: Vec<DblshServiceClient<Channel>>,
    requests: Vec<SearchRequest>,
}

impl Load {
    fn send(
        &self,
        turn: usize,
        start: Instant,
        due: Instant,
    ) -> impl Future<Output = Sample> + use<> {
        let mut coordinator = self.coordinators[turn % self.coordinators.len()].clone();
        let request = self.requests[turn % self.requests.len()].clone();
        async move {
            let lag = due.elapsed().as_secs_f64();
            let outcome = match timeout(TIME_LIMIT, coordinator.search(request)).await {
                Ok(Ok(_)) => "ok",
                Ok(Err(status)) => from_status(status).code().name(),
                Err(_) => "timeout",
            };
            let latency = due.elapsed().as_secs_f64();
            Sample { due: (due - start).as_secs_f64(), lag, latency, outcome }
        }
    }

    async fn closed(&self, clients: usize, seconds: f64) -> Vec<Sample> {
        let start = Instant::now();
        let client = async |first: usize| {
            let mut samples = Vec::new();
            while start.elapsed().as_secs_f64() < seconds {
                samples.push(self.send(first + samples.len(), start, Instant::now()).await);
            }
            samples
        };
        join_all((0..clients).map(client)).await.into_iter().flatten().collect()
    }

    async fn open(&self, phases: &[[f64; 2]]) -> Result<Vec<Sample>, Box<dyn Error>> {
        let (start, mut elapsed, mut sent) = (Instant::now(), 0.0, Vec::new());
        for &[rate, seconds] in phases {
            for number in 0..(rate * seconds).ceil() as u32 {
                let due = start + Duration::from_secs_f64(elapsed + f64::from(number) / rate);
                sleep_until(due).await;
                sent.push(tokio::spawn(self.send(sent.len(), start, due)));
            }
            elapsed += seconds;
        }
        Ok(try_join_all(sent).await?)
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [addresses, name, path, batch, strategy] = &arguments[..] else {
        return Err("usage: load HOST:PORT,... COLLECTION QUERIES BATCH STRATEGY".into());
    };
    let (mut options, batch) = (SearchOptions::new(K), batch.parse()?);
    options.strategy = strategy.parse()?;
    let mut load = Load { coordinators: Vec::new(), requests: Vec::new() };
    let mut queries = VectorReader::open(path.as_ref())?;
    while let Some(rows) = queries.next_batch(batch)?.filter(|rows| rows.vectors.len() == batch) {
        load.requests.push(SearchRequest::new(name, rows.vectors, &options));
    }
    let first = load.requests.first().ok_or("there are too few queries for one batch")?.clone();
    for address in addresses.split(',') {
        let channel = Channel::from_shared(format!("http://{address}"))?.connect().await?;
        let mut coordinator = DblshServiceClient::new(channel);
        // This waits for calibration.
        coordinator.search(first.clone()).await?;
        load.coordinators.push(coordinator);
    }

    println!("ready");
    while let Some(order) = tokio::task::spawn_blocking(|| std::io::stdin().lines().next()).await? {
        let order = order?;
        let mut words = order.split_whitespace();
        let kind = words.next();
        let numbers = words.map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let samples = match (kind, numbers.as_chunks()) {
            (Some("closed"), (&[[clients, seconds]], [])) => {
                load.closed(clients as usize, seconds).await
            }
            (Some("open"), (phases, [])) => load.open(phases).await?,
            _ => return Err(format!("{order:?} is not an order").into()),
        };
        println!("{}", serde_json::to_string(&samples)?);
    }
    Ok(())
}
