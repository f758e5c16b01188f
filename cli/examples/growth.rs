//! Times the same queries on files of growing size, in turns, and prints a JSON line for each size
//! and recall asked. Building uses all cores, and searching one.
//!
//! Usage: `growth QUERIES BASE...`

use std::error::Error;
use std::time::Instant;

use dblsh_common::{IndexSettings, Metric, PointId, SearchOptions, Strategy, Vectors};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_formats::VectorReader;

const K: usize = 50;
const ASKED: [f64; 4] = [0.8, 0.86, 0.91, 0.95];
const ROUNDS: usize = 15;
/// The queries whose recall is measured.
const AUDITED: usize = 400;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn read(path: &str) -> Result<Vectors, Box<dyn Error>> {
    let mut reader = VectorReader::open(path.as_ref())?;
    let mut all = reader.next_batch(usize::MAX)?.ok_or("a file has no rows")?.vectors;
    while let Some(batch) = reader.next_batch(usize::MAX)? {
        all.append(&batch.vectors)?;
    }
    Ok(all)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [queries, bases @ ..] = &arguments[..] else {
        return Err("usage: growth QUERIES BASE...".into());
    };
    let queries = read(queries)?;
    let (audited, mut collections, mut cases) =
        (queries.slice(0..AUDITED.min(queries.len())), Vec::new(), Vec::new());
    for base in bases {
        let rows = read(base)?;
        let (ids, mut options) =
            (Vec::from_iter((0..rows.len() as u64).map(PointId)), SearchOptions::new(K));
        let collection = EmbeddedCollection::build(
            IndexSettings::new(rows.dim(), rows.dtype(), Metric::L2),
            1,
            &ids,
            &rows,
        )?;
        options.strategy = Strategy::Exact;
        let truth = collection.search(&audited, &options)?.neighbours;
        for asked in ASKED {
            (options.strategy, options.recall) = (Strategy::Fast, asked);
            let found = collection.search(&audited, &options)?.neighbours;
            let hits = found
                .iter()
                .zip(&truth)
                .map(|(found, truth)| truth.iter().filter(|it| found.contains(it)).count());
            let recall = hits.sum::<usize>() as f64 / (K * audited.len()) as f64;
            cases.push((collections.len(), options.clone(), recall, Vec::new()));
        }
        collections.push(collection);
    }
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    for _ in 0..ROUNDS {
        for (index, options, _, times) in &mut cases {
            let start = Instant::now();
            one_thread.install(|| collections[*index].search(&queries, options))?;
            times.push(start.elapsed().as_secs_f64() * 1e6 / queries.len() as f64);
        }
    }
    for (index, options, recall, mut times) in cases {
        times.sort_by(f64::total_cmp);
        let (rows, asked, micros) = (collections[index].len(), options.recall, times[ROUNDS / 2]);
        println!(r#"{{"rows": {rows}, "asked": {asked}, "recall": {recall}, "micros": {micros}}}"#);
    }
    Ok(())
}
