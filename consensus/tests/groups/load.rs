//! An import on a saturated machine. It prints its rates; run it with `--ignored --nocapture`.

use std::sync::Arc;
use std::time::Instant;

use dblsh_consensus::GroupOptions;
use futures::{StreamExt, TryStreamExt, stream};

use crate::cluster::Cluster;

const BATCHES: usize = 64;
const BATCH_MIB: usize = 4;

/// Keeps every core twice over busy until the result is dropped.
fn saturate() -> Arc<()> {
    let busy = Arc::new(());
    for _ in 0..2 * std::thread::available_parallelism().unwrap().get() {
        let busy = Arc::downgrade(&busy);
        std::thread::spawn(move || {
            while busy.strong_count() > 0 {
                std::hint::spin_loop();
            }
        });
    }
    busy
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "saturates the machine"]
async fn a_leader_stays_through_an_import() {
    let options = GroupOptions { checkpoint_bytes: u64::MAX, ..GroupOptions::default() };
    for (voters, saturated) in [(1, false), (3, false), (3, true)] {
        let mut cluster = Cluster::start_with(voters, options).await;
        let batch = cluster.command(BATCH_MIB << 20);
        let leader = cluster.leader().await;
        let group = cluster.nodes[leader].group();
        let term = group.status().term;

        let (busy, start) = (saturated.then(saturate), Instant::now());
        let writes = stream::iter(0..BATCHES).map(|_| group.write(batch.clone()));
        writes.buffer_unordered(8).try_collect::<Vec<_>>().await.unwrap();
        let rate = (BATCHES * BATCH_MIB) as f64 / start.elapsed().as_secs_f64();
        println!("{voters} voters, saturated: {saturated}: {rate:.0} MiB/s");
        drop(busy);

        cluster.written = vec![batch; BATCHES];
        cluster.assert_all_agree().await;
        assert!(cluster.nodes.iter().all(|node| node.group().status().term == term));
        if voters > 1 {
            let start = Instant::now();
            cluster.nodes[leader].stop().await;
            cluster.write(1, 100).await;
            println!("writes resumed {:.1?} after the leader stopped", start.elapsed());
        }
    }
}
