//! `epi._kernel`: a thin layer over the kernel. `python/epi/_kernel.pyi` describes it.

mod network;
#[cfg(target_os = "linux")]
mod pages;
mod peers;
mod stepping;
mod study;
mod waiting;

use epi_kernel::{
    self as kernel, Batch, Error, Estimate, Inputs, Loss, Model, Recorder, RunId, Spec, Summary,
    Trajectory,
};
use network::Network;
use numpy::{
    Element, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyValueError};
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
        Error::Peers(_) => PyOSError::new_err(error.to_string()),
        Error::Malformed(_) => Refusal::new_err(("", error.to_string())),
    }
}

#[pyclass(frozen, module = "epi._kernel")]
struct Plan {
    spec: Spec,
    inputs: Inputs,
}

impl Plan {
    fn model(&self, point: &[f64]) -> PyResult<Model> {
        Model::new(&self.spec, &self.inputs, point).map_err(raised)
    }
}

#[pymethods]
impl Plan {
    #[new]
    fn new(
        spec: &str,
        networks: Vec<Bound<Network>>,
        arrays: Vec<PyReadonlyArray1<u32>>,
    ) -> PyResult<Self> {
        let inputs = Inputs {
            networks: networks.iter().map(|network| network.get().0.clone()).collect(),
            arrays: arrays.iter().map(|array| Arc::new(array.as_array().to_vec())).collect(),
        };
        Ok(Self { spec: Spec::from_json(spec).map_err(raised)?, inputs })
    }

    fn estimate(&self, point: Vec<f64>) -> PyResult<String> {
        serde_json::to_string(&Estimate::of(&self.model(&point)?))
            .map_err(|e| PyValueError::new_err(e.to_string()))
    }

    fn r0(&self, py: Python, point: Vec<f64>, memory: u64) -> PyResult<f64> {
        let model = self.model(&point)?;
        wait_for(py, None, |control| model.r0(memory, control))
    }

    fn network(&self, py: Python, layer: usize, id: (u64, u64), memory: u64) -> PyResult<Network> {
        let (model, id) = (self.model(&[])?, RunId { seed: id.0, run: id.1 });
        wait_for(py, None, |control| model.network(layer, id, memory, control)).map(Network)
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
    #[pyo3(signature = (threads, memory, always_splits = false, fast_paths = true))]
    fn new(threads: usize, memory: u64, always_splits: bool, fast_paths: bool) -> Self {
        let mut pool = kernel::Pool::new(threads, memory);
        (pool.always_splits, pool.avoids_fast_paths) = (always_splits, !fast_paths);
        Self(pool)
    }

    #[staticmethod]
    fn among(peers: Py<PyAny>, place: (u32, u32), memory: u64) -> Self {
        Self(kernel::Pool::among(Box::new(peers::Ranks { peers, place, room: 0 }), memory))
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
        let (py, Plan { spec, inputs }) = (plan.py(), plan.get());
        if !points.is_c_contiguous() {
            return Err(PyValueError::new_err("points must be laid out row by row"));
        }
        let (columns, runs, points) = (points.shape()[1], runs.as_slice()?, points.as_slice()?);
        let batch = Batch { spec, inputs, seed, runs, points, columns };
        // The array comes from numpy itself, which raises MemoryError where the Rust constructor
        // would panic.
        let shape = (runs.len(), recorder.width(spec));
        let table = py.import("numpy")?.call_method1("zeros", (shape, R::Cell::get_dtype(py)))?;
        let table = table.cast_into::<PyArray2<R::Cell>>()?;
        let mut cells = table.readwrite();
        let out = cells.as_slice_mut()?;
        let done = wait_for(py, progress.as_ref(), |control| {
            // The thread keeps one Python state throughout. A call to the other ranks would
            // otherwise make its own, which takes longer than the call.
            Python::attach(|py| py.detach(|| self.0.run(&batch, recorder, out, control)))
        })?;
        Ok((table, done))
    }
}

#[pyfunction]
fn web_kernel() -> &'static [u8] {
    include_bytes!(concat!(env!("OUT_DIR"), "/kernel.wasm"))
}

#[pymodule]
fn _kernel(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("KERNEL_VERSION", kernel::KERNEL_VERSION)?;
    module.add("USES_VECTORS", kernel::uses_vectors())?;
    module.add("DIALECT", kernel::DIALECT)?;
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("Refusal", module.py().get_type::<Refusal>())?;
    module.add_class::<Network>()?;
    module.add_class::<Plan>()?;
    module.add_class::<Pool>()?;
    module.add_class::<stepping::SteppedRun>()?;
    module.add_function(wrap_pyfunction!(peers::block, module)?)?;
    module.add_function(wrap_pyfunction!(web_kernel, module)?)?;
    study::add_to(module)
}
