//! Errors and panics as an exception, which the package `dblsh` turns into its own.

use std::any::Any;

use dblsh_common::Error;
use pyo3::PyErr;
use pyo3::exceptions::PyException;

pyo3::create_exception!(dblsh_engine, Failure, PyException, "An error's code, and its message.");

pub(crate) fn failure(error: Error) -> PyErr {
    Failure::new_err((error.code().name(), error.message().to_owned()))
}

pub(crate) fn panicked(payload: &(dyn Any + Send)) -> Error {
    let words = payload.downcast_ref::<String>().map(String::as_str);
    let words = words.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no cause is known");
    Error::internal(format!("the engine panicked: {words}"))
}
