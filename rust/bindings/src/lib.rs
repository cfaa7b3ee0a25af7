//! `epi._kernel`: a thin layer over the kernel. `python/epi/_kernel.pyi` describes it.

mod study;
mod waiting;

use epi_kernel::{
    self as kernel, Batch, Error, Estimate, Loss, Model, Recorder, Spec, Summary, Trajectory,
};
use numpy::{
    Element, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;
use std::sync::Arc;
use waiting::wait_for;

pyo3::create_exception!(
    epi._kernel,
    Refusal,
    PyValueError,
    "Its args are a scenario key and a message."
);

fn raised(error: Error) -> PyErr {
    match &error {
        Error::Cancelled => PyKeyboardInterrupt::new_err(()),
        Error::Invalid { key, .. } => Refusal::new_err((key.clone(), error.to_string())),
        Error::Memory { .. } => Refusal::new_err(("memory", error.to_string())),
        Error::Malformed(_) => Refusal::new_err(("", error.to_string())),
    }
}

#[pyclass(frozen, module = "epi._kernel")]
struct Network(Arc<kernel::Network>);

#[pymethods]
impl Network {
    #[new]
    fn new(
        py: Python,
        nodes: u32,
        sources: PyReadonlyArray1<u32>,
        targets: PyReadonlyArray1<u32>,
    ) -> PyResult<Self> {
        let (from, to) = (sources.as_slice()?, targets.as_slice()?);
        let network =
            wait_for(py, None, |control| kernel::Network::from_edges(nodes, from, to, control))?;
        Ok(Self(Arc::new(network)))
    }

    #[getter]
    fn edges(&self) -> u64 {
        self.0.edges()
    }
}

#[pyclass(frozen, module = "epi._kernel")]
struct Plan {
    spec: Spec,
    network: Option<Arc<kernel::Network>>,
}

#[pymethods]
impl Plan {
    #[new]
    fn new(spec: &str, network: Option<&Network>) -> PyResult<Self> {
        Ok(Self {
            spec: Spec::from_json(spec).map_err(raised)?,
            network: network.map(|n| n.0.clone()),
        })
    }

    fn estimate(&self, point: Vec<f64>) -> PyResult<String> {
        let model = Model::new(&self.spec, self.network.as_ref(), &point).map_err(raised)?;
        serde_json::to_string(&Estimate::of(&model))
            .map_err(|e| PyValueError::new_err(e.to_string()))
    }
}

#[derive(FromPyObject)]
struct Work<'py>(Bound<'py, Plan>, u64, PyReadonlyArray1<'py, u64>, PyReadonlyArray2<'py, f64>);

type Progress<'py> = Option<Bound<'py, PyAny>>;
/// The output, and how many of its rows are filled.
type Table<'py, Cell> = PyResult<(Bound<'py, PyArray2<Cell>>, usize)>;

#[pyclass(module = "epi._kernel")]
struct Pool(kernel::Pool);

#[pymethods]
impl Pool {
    #[new]
    fn new(threads: usize, memory: u64) -> Self {
        Self(kernel::Pool::new(threads, memory))
    }

    fn trajectories<'py>(&mut self, work: Work<'py>, progress: Progress<'py>) -> Table<'py, i64> {
        self.run(work, &Trajectory, progress)
    }

    fn summaries<'py>(&mut self, work: Work<'py>, progress: Progress<'py>) -> Table<'py, i64> {
        self.run(work, &Summary, progress)
    }

    fn losses<'py>(
        &mut self,
        work: Work<'py>,
        loss: &str,
        cutoffs: PyReadonlyArray1<f64>,
        progress: Progress<'py>,
    ) -> Table<'py, f64> {
        let loss = Loss::from_json(loss, cutoffs.to_vec()?).map_err(raised)?;
        self.run(work, &loss, progress)
    }
}

impl Pool {
    /// The threads write straight into the array that is returned.
    fn run<'py, R: Recorder<Cell: Element>>(
        &mut self,
        Work(plan, seed, runs, points): Work<'py>,
        recorder: &R,
        progress: Progress<'py>,
    ) -> Table<'py, R::Cell> {
        let (py, Plan { spec, network }) = (plan.py(), plan.get());
        if !points.is_c_contiguous() {
            return Err(PyValueError::new_err("points must be laid out row by row"));
        }
        let (columns, runs, points) = (points.shape()[1], runs.as_slice()?, points.as_slice()?);
        let batch = Batch { spec, network: network.as_ref(), seed, runs, points, columns };
        // Through numpy itself, which raises MemoryError where the Rust constructor would panic.
        let shape = (runs.len(), recorder.width(spec));
        let table = py.import("numpy")?.call_method1("zeros", (shape, R::Cell::get_dtype(py)))?;
        let table = table.cast_into::<PyArray2<R::Cell>>()?;
        let mut cells = table.readwrite();
        let out = cells.as_slice_mut()?;
        let done =
            wait_for(py, progress.as_ref(), |control| self.0.run(&batch, recorder, out, control))?;
        Ok((table, done))
    }
}

#[pymodule]
fn _kernel(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("KERNEL_VERSION", kernel::KERNEL_VERSION)?;
    module.add("DIALECT", kernel::DIALECT)?;
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("Refusal", module.py().get_type::<Refusal>())?;
    module.add_class::<Network>()?;
    module.add_class::<Plan>()?;
    module.add_class::<Pool>()?;
    study::add_to(module)
}
