//! A job on threads of its own. Python waits for it in short spells, and between those sees to its signals.
//!
//! Each job has its own pool, because a shared one would have no threads in the child of a `fork`.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use dblsh_common::{Error, Result, SearchOptions};
use dblsh_job::{Progress, Watcher};
use parking_lot::{Condvar, Mutex};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::arrays::{Matrix, vectors};
use crate::failure::{failure, panicked};
use crate::jobs::{self, Found, Task};

/// What is being done, the steps taken, and their total if that is known.
type Stage = (String, u64, Option<u64>);

#[derive(Default)]
struct State {
    stage: Stage,
    is_cancelled: bool,
    outcome: Option<Result<Found>>,
}

#[derive(Clone, Default)]
struct Shared {
    state: Arc<Mutex<State>>,
    ended: Arc<Condvar>,
}

impl Shared {
    fn with<T>(&self, use_state: impl FnOnce(&mut State) -> T) -> T {
        use_state(&mut self.state.lock())
    }
}

impl Watcher for Shared {
    fn stage(&self, what: &str, total: Option<u64>) -> Box<dyn Progress> {
        self.with(|state| state.stage = (what.to_owned(), 0, total));
        Box::new(self.clone())
    }
}

impl Progress for Shared {
    fn advance(&mut self, steps: u64) {
        self.with(|state| state.stage.1 += steps);
    }

    fn go_on(&self) -> Result<()> {
        match self.with(|state| state.is_cancelled) {
            true => Err(Error::unavailable("interrupted")),
            false => Ok(()),
        }
    }
}

/// A dict of what the caller asks. With `queries` it is `knn`, with `keep` it is `dedup`, and else `graph`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Request {
    base: Matrix,
    queries: Option<Matrix>,
    keep: Option<String>,
    metric: String,
    k: usize,
    recall: f64,
    max_distance: Option<f64>,
    /// 0 for one on each core.
    threads: usize,
}

#[pyclass(frozen)]
pub(crate) struct Running(Shared);

#[pymethods]
impl Running {
    #[new]
    fn new(request: Request) -> PyResult<Self> {
        start(request).map(Self).map_err(failure)
    }

    /// Returns what was found, or None if the job is still running after so many milliseconds.
    fn wait<'py>(&self, py: Python<'py>, millis: u64) -> PyResult<Option<Bound<'py, PyDict>>> {
        let outcome = py.detach(|| {
            let (mut state, patience) = (self.0.state.lock(), Duration::from_millis(millis));
            self.0.ended.wait_while_for(&mut state, |it| it.outcome.is_none(), patience);
            state.outcome.take()
        });
        outcome.map(|found| describe(py, found.map_err(failure)?)).transpose()
    }

    fn stage(&self) -> Stage {
        self.0.with(|state| state.stage.clone())
    }

    /// Has the job end after its current step.
    fn cancel(&self) {
        self.0.with(|state| state.is_cancelled = true);
    }
}

fn start(request: Request) -> Result<Shared> {
    let task = match (request.queries, request.keep) {
        (Some(queries), _) => Task::Knn(vectors(queries)?),
        (_, Some(keep)) => Task::Dedup(keep.parse()?),
        _ => Task::Graph,
    };
    let (base, mut options) =
        ((vectors(request.base)?, request.metric.parse()?), SearchOptions::new(request.k));
    (options.recall, options.max_distance) = (request.recall, request.max_distance);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(request.threads).build();
    let pool = pool.map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))?;
    let shared = Shared::default();
    let own = shared.clone();
    // The pool's threads last until this is done.
    pool.spawn(move || {
        let outcome = catch_unwind(AssertUnwindSafe(|| jobs::run(task, base, options, &own)));
        own.with(|state| state.outcome = Some(outcome.unwrap_or_else(|it| Err(panicked(&*it)))));
        own.ended.notify_all();
    });
    Ok(shared)
}

fn describe(py: Python<'_>, found: Found) -> PyResult<Bound<'_, PyDict>> {
    let (Found { counts, ids, distances, summary }, all) = (found, PyDict::new(py));
    for (name, bytes) in [("counts", counts), ("ids", ids), ("distances", distances)] {
        all.set_item(name, PyBytes::new(py, &bytes))?;
    }
    all.set_item("verified", summary.verified_per_query * summary.queries as f64)?;
    all.set_item("scanned", summary.scanned_per_query * summary.queries as f64)?;
    all.set_item("kernel", summary.kernel)?;
    all.set_item("warnings", summary.warnings)?;
    all.set_item("checked_recall", summary.checked_recall)?;
    all.set_item("effort", summary.effort)?;
    Ok(all)
}
