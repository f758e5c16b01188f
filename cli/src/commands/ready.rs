//! `dblsh ready`.

use std::time::{Duration, Instant};

use dblsh_common::{Error, ErrorCode};

use crate::failure::{Failure, Outcome};
use crate::remote::{ClusterArguments, runtime};

const LOOK_EVERY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
#[command(mut_arg("url", |it| it.help("The coordinators or workers, separated by commas")))]
#[command(mut_arg("retry_for", |it| it.help("How long to wait for them")))]
pub(crate) struct Ready {
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Ready {
    pub(crate) fn run(self) -> Outcome {
        let (credentials, runtime, start) =
            (self.cluster.credentials()?, runtime(1)?, Instant::now());
        for url in self.cluster.url.split(',').map(str::trim) {
            loop {
                let error = match runtime.block_on(dblsh_client::is_ready(url, &credentials)) {
                    Ok(true) => break,
                    Ok(false) => {
                        Error::unavailable(format!("{url} is not ready; its log says why"))
                    }
                    Err(error) if error.code() == ErrorCode::Unavailable => error,
                    Err(error) => return Err(Failure::Usage(error)),
                };
                if start.elapsed().as_secs() >= self.cluster.retry_for {
                    return Err(error.into());
                }
                std::thread::sleep(LOOK_EVERY);
            }
        }
        Ok(())
    }
}
