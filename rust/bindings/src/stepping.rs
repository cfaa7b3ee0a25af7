//! One run, stepped from Python.

use crate::waiting::wait_for;
use crate::{Plan, raised};
use epi_kernel::{self as kernel, Control, RunId};
use numpy::PyArray1;
use pyo3::prelude::*;

/// For fewer people times steps than this, the work takes less time than starting a thread to watch it.
const FEW: u32 = 100_000;

type Cells<'py> = Bound<'py, PyArray1<i64>>;

#[pyclass(module = "epi._kernel")]
#[derive(Clone)]
pub struct SteppedRun {
    run: kernel::SteppedRun,
    people: u32,
}

impl SteppedRun {
    fn work<T: Send>(
        &mut self,
        py: Python,
        steps: u32,
        work: impl FnOnce(&mut kernel::SteppedRun, &Control) -> kernel::Result<T> + Send,
    ) -> PyResult<T> {
        if self.people.saturating_mul(steps) < FEW {
            return work(&mut self.run, &Control::default()).map_err(raised);
        }
        wait_for(py, None, |control| work(&mut self.run, control))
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
        let people = model.ids();
        let run = wait_for(py, None, |control| {
            kernel::SteppedRun::new(
                model,
                RunId { seed: id.0, run: id.1 },
                logged,
                threads,
                memory,
                control,
            )
        })?;
        Ok(Self { run, people })
    }

    fn copy(&self) -> Self {
        self.clone()
    }

    fn fingerprint(&self) -> u64 {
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
        self.work(py, steps, |run, control| run.advance(steps, until_over, control))
    }

    fn memberships<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_vec(py, self.run.memberships())
    }

    fn positions<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_vec(py, self.run.positions())
    }

    fn states<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i8>>> {
        Ok(PyArray1::from_vec(py, self.work(py, 1, kernel::SteppedRun::states)?))
    }

    fn ages<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_vec(py, self.run.ages())
    }

    fn protections<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_vec(py, self.run.protections())
    }

    fn events<'py>(&self, py: Python<'py>) -> Cells<'py> {
        PyArray1::from_vec(py, self.run.events())
    }

    fn cases<'py>(&self, py: Python<'py>, active: u64) -> Cells<'py> {
        PyArray1::from_vec(py, self.run.cases(active))
    }

    fn infections<'py>(&self, py: Python<'py>) -> Cells<'py> {
        PyArray1::from_vec(py, self.run.infections())
    }
}
