//! What a group replicates: the trait that its user implements.

use bytes::Bytes;
use dblsh_common::Result;

/// A machine's whole state at one position of the log.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Checkpoint {
    /// Whatever is not in files, in the machine's own versioned format. It is held in memory and
    /// sent in one message, so it may not exceed [`MAX_COMMAND_BYTES`](crate::MAX_COMMAND_BYTES).
    pub manifest: Bytes,
    /// The names of files in [`Group::files_folder`](crate::Group::files_folder). A name is 1 to
    /// 128 of `A-Z a-z 0-9 . _ -`, and does not start with a dot.
    pub files: Vec<String>,
}

/// The slow half of [`Machine::capture`]: writes what files are needed and describes the result.
pub type CheckpointWriter = Box<dyn FnOnce() -> Result<Checkpoint> + Send>;

/// A deterministic state machine, which starts out empty.
///
/// Its methods run on blocking threads, one call at a time, and never after
/// [`Group::shutdown`](crate::Group::shutdown) has returned. They must not wait for their group.
/// The owner keeps an `Arc` to read the state. For a linearizable read, it first calls
/// [`Group::read_barrier`](crate::Group::read_barrier).
///
/// # Files
///
/// - A file never changes once it is listed, and its name is unique across the cluster: a replica
///   that holds a file of that name is not sent it again.
/// - The group syncs listed files before it records a checkpoint.
/// - The group deletes a file once a checkpoint has listed it and the next does not. So a file
///   that is in use must be in every checkpoint, and the machine never deletes one that it listed.
/// - Files that were never listed are the machine's to delete. Opening the group deletes all that
///   the newest checkpoint does not list, so write none before [`Group::open`](crate::Group::open).
pub trait Machine: Send + Sync + 'static {
    /// Applies a committed command, and gives the reply for whoever wrote it.
    ///
    /// An error, or a panic, stops this replica until it is opened again. It is for a failing disk
    /// and the like: the refusal of a bad command belongs in the reply.
    fn apply(&self, command: Bytes) -> Result<Bytes>;

    /// Captures the state as it is now. Nothing is applied meanwhile, so this should only clone
    /// handles. The writer then runs while commands are applied, though never beside another
    /// writer or [`Self::restore`].
    ///
    /// After an error from either half, the previous checkpoint stands and the group goes on.
    fn capture(&self) -> Result<CheckpointWriter>;

    /// Replaces the whole state with a checkpoint, whose files are in place.
    ///
    /// It is called on opening, if there is a checkpoint, and whenever the leader sends one.
    fn restore(&self, checkpoint: &Checkpoint) -> Result<()>;
}
