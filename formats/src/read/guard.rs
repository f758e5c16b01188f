//! Turns the errors and panics of other crates' decoders into errors about the file.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use dblsh_common::{Error, Result};

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs a decoder of `format`. After an error, whatever `decode` touched must not be used again.
pub(super) fn guarded<T, E: Display>(
    format: &str,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    silence_guarded_panics();
    let outer = GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    GUARDED.set(outer);
    match outcome {
        Ok(result) => result.map_err(|cause| unreadable(format, &cause)),
        Err(_) => Err(unreadable(format, &"it is damaged")),
    }
}

pub(super) fn unreadable(format: &str, cause: &dyn Display) -> Error {
    Error::invalid(format!("cannot read the {format} data: {cause}"))
}

/// Keeps a caught panic from being printed like a crash. Every other panic is reported as before.
fn silence_guarded_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !GUARDED.get() {
                report(panic);
            }
        }));
    });
}
