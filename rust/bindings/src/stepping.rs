//! One run, stepped from Python.

use crate::waiting::{TICK, wait_for};
use crate::{Plan, raised};
use epi_kernel::{self as kernel, Control, Estimate, RunId};
use numpy::PyArray1;
use pyo3::prelude::*;
use std::time::Instant;

/// A run that is likely to take fewer bytes than this starts, and takes any one step, in less time
/// than anyone waits after Ctrl-C. It needs no thread to watch it, which would cost as much as a
/// whole small run.
const SMALL: u64 = 1 << 22;

type Cells<'py> = Bound<'py, PyArray1<i64>>;

#[pyclass(module = "epi._kernel")]
#[derive(Clone)]
pub struct SteppedRun {
    run: kernel::SteppedRun,
    is_small: bool,
}

/// Does some work without the GIL, on a thread of its own unless it `is_small`.
fn work<T: Send>(
    py: Python,
    is_small: bool,
    work: impl FnOnce(&Control) -> kernel::Result<T> + Send,
) -> PyResult<T> {
    if is_small {
        py.detach(|| work(&Control::default())).map_err(raised)
    } else {
        wait_for(py, None, work)
    }
}

#[pymethods]
impl SteppedRun {
    #[new]
    fn new(
        py: Python,
        plan: &Plan,
        point: Vec<f64>,
        id: (u64, u64),
        logged: bool,
        threads: usize,
        memory: u64,
    ) -> PyResult<Self> {
        let model = plan.model(&point)?;
        let estimate = Estimate::of(&model);
        let is_small = estimate.likely_bytes.max(model.ids().into()) < SMALL;
        let run = work(py, is_small, |control| {
            kernel::SteppedRun::new(
                model,
                RunId { seed: id.0, run: id.1 },
                logged,
                threads,
                memory,
                control,
            )
        })?;
        Ok(Self { run, is_small })
    }

    fn copy(&self) -> Self {
        self.clone()
    }

    fn fingerprint(&mut self) -> u64 {
        self.run.fingerprint()
    }

    #[getter]
    fn steps(&self) -> u32 {
        self.run.steps()
    }

    #[getter]
    fn is_over(&self) -> bool {
        self.run.is_over()
    }

    fn row(&self) -> Vec<i64> {
        self.run.row().to_vec()
    }

    fn advance(&mut self, py: Python, steps: u32, until_over: bool) -> PyResult<()> {
        let (began, run, mut left) = (Instant::now(), &mut self.run, steps);
        // A small run can still be long, and is then handed to a thread between two steps.
        let is_done = self.is_small
            && work(py, true, |control| {
                while left > 0 && began.elapsed() < TICK {
                    let before = run.steps();
                    run.advance(1, until_over, control)?;
                    left = if run.steps() > before { left - 1 } else { 0 };
                }
                Ok(left == 0)
            })?;
        if is_done {
            Ok(())
        } else {
            wait_for(py, None, |control| run.advance(left, until_over, control))
        }
    }

    fn memberships<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_vec(py, self.run.memberships())
    }

    fn positions<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_vec(py, self.run.positions())
    }

    fn states<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i8>>> {
        Ok(PyArray1::from_vec(py, work(py, self.is_small, |control| self.run.states(control))?))
    }

    fn ages<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<u32>>> {
        Ok(PyArray1::from_vec(py, self.run.ages().map_err(raised)?))
    }

    fn protections<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(PyArray1::from_vec(py, self.run.protections().map_err(raised)?))
    }

    fn events<'py>(&mut self, py: Python<'py>) -> Cells<'py> {
        PyArray1::from_vec(py, self.run.events())
    }

    fn cases<'py>(&self, py: Python<'py>, active: u64) -> Cells<'py> {
        PyArray1::from_vec(py, self.run.cases(active))
    }

    fn infections<'py>(&self, py: Python<'py>) -> Cells<'py> {
        PyArray1::from_vec(py, self.run.infections())
    }
}
