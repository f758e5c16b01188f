//! Where a job keeps what it needs to go on after an interruption.

use std::path::{Path, PathBuf};

use dblsh_common::{Error, Result, record};
use dblsh_store::Address;

use crate::digest::digest;

/// `$XDG_STATE_HOME/dblsh`, by default `~/.local/state/dblsh`. It need not exist.
pub fn state_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
    let state = variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
    state.map(|state| state.join("dblsh"))
}

/// A local path for a side file of the job that writes `output`: `OUTPUT.ending`, or for an output
/// in S3 a name in the [`state_folder`], which is created. `ending` has no dot.
pub fn state_path(output: &Path, ending: &str) -> Result<PathBuf> {
    if !Address::is_meant_by(output) {
        return Ok(output.with_added_extension(ending));
    }
    let folder = state_folder().ok_or_else(|| {
        let cause = "the job has nowhere to keep its progress; set XDG_STATE_HOME or HOME";
        Error::invalid(cause).context(output.display())
    })?;
    record::create_folder(&folder)?;
    let name = digest([output.as_os_str().as_encoded_bytes()]);
    Ok(folder.join(format!("output-{name}.{ending}")))
}
