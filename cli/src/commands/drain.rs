//! `dblsh drain`.

use crate::failure::Outcome;
use crate::output::note;
use crate::remote::ClusterArguments;

#[derive(clap::Args)]
pub(crate) struct Drain {
    /// The worker or coordinator, at the address that `dblsh status` shows
    #[arg(value_name = "HOST:PORT")]
    address: String,
    /// Let the worker hold replicas again instead
    #[arg(long)]
    cancel: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Drain {
    pub(crate) fn run(self) -> Outcome {
        let (remote, address, mut last) = (self.cluster.connect()?, &self.address, String::new());
        if self.cancel {
            remote.wait(remote.client.cancel_drain(address))?;
            note(format_args!("the worker at {address} takes replicas again"));
            return Ok(());
        }
        remote.wait(remote.client.drain(address, |what| {
            if what != last {
                note(format_args!("waiting for {what}"));
                what.clone_into(&mut last);
            }
        }))?;
        note(format_args!("the node at {address} holds nothing, and can be stopped for good"));
        Ok(())
    }
}
