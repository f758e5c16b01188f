//! Finds out whether a replica could answer a read, by trying now and then. Raft's own state does not
//! tell: a replica remembers its leader, and a leader its role, for as long as no other is elected.

use std::sync::Arc;
use std::time::Duration;

use dblsh_consensus::Group;
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

const TRY_EVERY: Duration = Duration::from_secs(2);
const RETRY_DELAY: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contact {
    /// It has not had all acknowledged writes since it was opened.
    Unproven,
    UpToDate,
    /// The last try found no leader with a quorum, or it has fallen behind since.
    Lost,
}

pub(crate) struct Probe {
    contact: Arc<Mutex<Contact>>,
    _task: AbortOnDropHandle<()>,
}

impl Probe {
    pub(crate) fn start(group: Group) -> Self {
        let contact = Arc::new(Mutex::new(Contact::Unproven));
        let found = contact.clone();
        let task = tokio::spawn(async move {
            while group.wait_until(|status| status.leader.is_some()).await.is_ok() {
                let was_unproven = *found.lock() == Contact::Unproven;
                let now = match group.read_barrier().await {
                    Ok(()) => Contact::UpToDate,
                    Err(_) if was_unproven && group.has_leader_in_reach().await => {
                        Contact::Unproven
                    }
                    Err(_) => Contact::Lost,
                };
                *found.lock() = now;
                tokio::time::sleep(if now == Contact::UpToDate { TRY_EVERY } else { RETRY_DELAY })
                    .await;
            }
        });
        Self { contact, _task: AbortOnDropHandle::new(task) }
    }

    pub(crate) fn contact(&self) -> Contact {
        *self.contact.lock()
    }
}
