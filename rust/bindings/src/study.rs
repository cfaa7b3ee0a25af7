//! The kernel's random numbers and arithmetic, for studies.

use epi_kernel::study;
use numpy::{PyArray1, PyArrayDyn, PyReadonlyArray2, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

type Numbers<'py> = Bound<'py, PyArray1<f64>>;

#[pyfunction]
fn uniforms(py: Python<'_>, seed: u64, round: u64, topic: u32, count: usize) -> Numbers<'_> {
    let mut numbers = vec![0.0; count];
    study::uniforms(seed, round, topic, &mut numbers);
    PyArray1::from_vec(py, numbers)
}

#[pyfunction]
fn normals(py: Python<'_>, seed: u64, round: u64, topic: u32, count: usize) -> Numbers<'_> {
    let mut numbers = vec![0.0; count];
    study::normals(seed, round, topic, &mut numbers);
    PyArray1::from_vec(py, numbers)
}

#[pyfunction]
fn apply<'py>(
    function: &str,
    numbers: PyReadonlyArrayDyn<'py, f64>,
) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
    let function = study::function(function).ok_or(PyValueError::new_err("no such function"))?;
    Ok(PyArrayDyn::from_owned_array(numbers.py(), numbers.as_array().mapv(function)))
}

#[pyfunction]
fn bell_sums<'py>(
    points: PyReadonlyArray2<'py, f64>,
    centres: PyReadonlyArray2<'py, f64>,
) -> PyResult<Numbers<'py>> {
    let width = points.shape()[1];
    if width == 0 || centres.shape()[1] != width {
        return Err(PyValueError::new_err("points and centres need the same columns"));
    }
    let [at, around] =
        [&points, &centres].map(|rows| rows.as_array().iter().copied().collect::<Vec<_>>());
    Ok(PyArray1::from_vec(points.py(), study::bell_sums(&at, &around, width)))
}

pub fn add_to(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(uniforms, module)?)?;
    module.add_function(wrap_pyfunction!(normals, module)?)?;
    module.add_function(wrap_pyfunction!(apply, module)?)?;
    module.add_function(wrap_pyfunction!(bell_sums, module)?)
}
