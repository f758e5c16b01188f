//! Waiting on conditions, so that a slow machine only makes a run longer.

use std::time::{Duration, Instant};

/// Only a cluster that has hung takes this long.
pub(crate) const HUNG: Duration = Duration::from_secs(120);
const LOOK_EVERY: Duration = Duration::from_millis(200);

/// Tries until `attempt` succeeds. Its error says what is still in the way.
pub(crate) async fn eventually<T>(
    what: &str,
    mut attempt: impl AsyncFnMut() -> Result<T, String>,
) -> T {
    let start = Instant::now();
    loop {
        match tokio::time::timeout(HUNG, attempt()).await {
            Ok(Ok(outcome)) => return outcome,
            Ok(Err(obstacle)) => {
                assert!(start.elapsed() < HUNG, "it never came true that {what}: {obstacle}");
            }
            Err(_) => panic!("a call hung while waiting until {what}"),
        }
        tokio::time::sleep(LOOK_EVERY).await;
    }
}
