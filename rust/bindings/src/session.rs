//! One run, stepped from Python.

use crate::waiting::wait_for;
use crate::{Plan, raised};
use epi_kernel::{self as kernel, Control};
use numpy::PyArray1;
use pyo3::prelude::*;

/// For fewer people than this, a step or a look takes less time than starting a thread to watch it.
const FEW: u32 = 100_000;

type Cells<'py> = Bound<'py, PyArray1<i64>>;

#[pyclass(module = "epi._kernel")]
pub struct Session {
    session: kernel::Session,
    is_small: bool,
}

impl Session {
    fn work<T: Send>(
        &mut self,
        py: Python,
        work: impl FnOnce(&mut kernel::Session, &Control) -> kernel::Result<T> + Send,
    ) -> PyResult<T> {
        if self.is_small {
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
        memory: u64,
    ) -> PyResult<Self> {
        let model = plan.model(&point)?;
        let is_small = model.ids() < FEW;
        let session = wait_for(py, None, |control| {
            kernel::Session::new(model, name, logged, memory, control)
        })?;
        Ok(Self { session, is_small })
    }

    #[getter]
    fn day(&self) -> u32 {
        self.session.day()
    }

    #[getter]
    fn is_over(&self) -> bool {
        self.session.is_over()
    }

    fn row(&self) -> Vec<i64> {
        self.session.row().to_vec()
    }

    fn step(&mut self, py: Python) -> PyResult<()> {
        self.work(py, kernel::Session::step)
    }

    fn states<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i8>>> {
        Ok(PyArray1::from_vec(py, self.work(py, kernel::Session::states)?))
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
