//! The module `dblsh_engine`. Only the package `dblsh` of the same version uses it, so it promises nothing.

mod arrays;
mod failure;
mod folder;
mod jobs;
mod running;

use std::ffi::OsString;
use std::io::Write;

use pyo3::prelude::*;

/// The `dblsh` program, which takes over the process.
#[pyfunction]
fn main(py: Python<'_>) -> PyResult<u8> {
    // Python's handler would only note a Ctrl-C. A signal that is ignored stays so.
    let signal = py.import("signal")?;
    let interrupt = signal.getattr("SIGINT")?;
    if signal.call_method1("getsignal", (&interrupt,))?.is_callable() {
        signal.call_method1("signal", (&interrupt, signal.getattr("SIG_DFL")?))?;
    }
    let mut arguments: Vec<OsString> = py.import("sys")?.getattr("argv")?.extract()?;
    arguments.iter_mut().take(1).for_each(|name| *name = "dblsh".into());
    let code = py.detach(|| dblsh::run(arguments));
    // A reader that has gone is no fault.
    let _ = std::io::stdout().flush();
    Ok(code)
}

#[pymodule]
fn dblsh_engine(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("Failure", module.py().get_type::<failure::Failure>())?;
    module.add_class::<folder::Folder>()?;
    module.add_class::<running::Running>()?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
