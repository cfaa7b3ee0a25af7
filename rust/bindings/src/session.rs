//! One run, stepped from Python.

use crate::waiting::wait_for;
use crate::{Plan, raised};
use epi_kernel::{self as kernel, Control};
use numpy::PyArray1;
use pyo3::prelude::*;

/// For fewer people times steps than this, the work takes less time than starting a thread to watch it.
const FEW: u32 = 100_000;

type Cells<'py> = Bound<'py, PyArray1<i64>>;

#[pyclass(module = "epi._kernel")]
pub struct Session {
    session: kernel::Session,
    people: u32,
}

impl Session {
    fn work<T: Send>(
        &mut self,
        py: Python,
        steps: u32,
        work: impl FnOnce(&mut kernel::Session, &Control) -> kernel::Result<T> + Send,
    ) -> PyResult<T> {
        if self.people.saturating_mul(steps) < FEW {
            return work(&mut self.session, &Control::default()).map_err(raised);
        }
        wait_for(py, None, |control| work(&mut self.session, control))
    }
}

#[pymethods]
impl Session {
    #[new]
    fn new(
        py: Python,
        plan: &Plan,
        point: Vec<f64>,
        name: (u64, u64),
        logged: bool,
        resources: (usize, u64),
    ) -> PyResult<Self> {
        let model = plan.model(&point)?;
        let people = model.ids();
        let session = wait_for(py, None, |control| {
            kernel::Session::new(model, name, logged, resources, control)
        })?;
        Ok(Self { session, people })
    }

    #[getter]
    fn steps(&self) -> u32 {
        self.session.steps()
    }

    #[getter]
    fn is_over(&self) -> bool {
        self.session.is_over()
    }

    fn row(&self) -> Vec<i64> {
        self.session.row().to_vec()
    }

    fn advance(&mut self, py: Python, steps: u32, until_over: bool) -> PyResult<()> {
        self.work(py, steps, |session, control| session.advance(steps, until_over, control))
    }

    fn memberships<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_vec(py, self.session.memberships())
    }

    fn positions<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_vec(py, self.session.positions())
    }

    fn states<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i8>>> {
        Ok(PyArray1::from_vec(py, self.work(py, 1, kernel::Session::states)?))
    }

    fn ages<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_vec(py, self.session.ages())
    }

    fn events<'py>(&self, py: Python<'py>) -> Cells<'py> {
        PyArray1::from_vec(py, self.session.events())
    }

    fn infections<'py>(&self, py: Python<'py>) -> Cells<'py> {
        PyArray1::from_vec(py, self.session.infections())
    }
}
