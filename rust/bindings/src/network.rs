//! A stored network.

use crate::waiting::wait_for;
use epi_kernel::{self as kernel, Block, Cutout, Edges, Weight};
use numpy::{Element, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use std::sync::Arc;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Pairs<'py> =
    (Array<'py, u32>, Array<'py, u32>, Option<Array<'py, Weight>>, Option<Array<'py, u32>>);

#[pyclass(frozen, module = "epi._kernel")]
pub struct Network(pub Arc<kernel::Network>);

#[pymethods]
impl Network {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "they are the fields of Python's `Edges`")]
    fn new(
        nodes: u32,
        sources: PyReadonlyArray1<u32>,
        targets: PyReadonlyArray1<u32>,
        weights: Option<PyReadonlyArray1<Weight>>,
        days: Option<PyReadonlyArray1<u32>>,
        directed: bool,
        cutout: Option<((u32, u32), u64, u32)>,
        memory: u64,
    ) -> PyResult<Self> {
        let edges = Edges {
            nodes,
            from: sources.as_slice()?,
            to: targets.as_slice()?,
            weights: weights.as_ref().map(|weights| weights.as_slice()).transpose()?,
            days: days.as_ref().map(|days| days.as_slice()).transpose()?,
            directed,
            cutout: cutout.map(|((number, count), edges, period)| Cutout {
                block: Block::new(nodes, number, count),
                edges,
                period,
            }),
        };
        let network =
            wait_for(sources.py(), None, |control| kernel::Network::new(edges, memory, control))?;
        Ok(Self(Arc::new(network)))
    }

    #[getter]
    fn edges(&self) -> u64 {
        self.0.edges()
    }

    fn degrees<'py>(&self, py: Python<'py>) -> Array<'py, u32> {
        PyArray1::from_vec(py, self.0.degrees())
    }

    fn triangles<'py>(&self, py: Python<'py>) -> PyResult<Array<'py, u64>> {
        Ok(PyArray1::from_vec(py, wait_for(py, None, |control| self.0.triangles(control))?))
    }

    fn pairs<'py>(&self, py: Python<'py>) -> Pairs<'py> {
        fn unless_empty<T: Element>(py: Python<'_>, values: Vec<T>) -> Option<Array<'_, T>> {
            (!values.is_empty()).then(|| PyArray1::from_vec(py, values))
        }
        let (from, to, weights, days) = self.0.listed();
        (
            PyArray1::from_vec(py, from),
            PyArray1::from_vec(py, to),
            unless_empty(py, weights),
            unless_empty(py, days),
        )
    }
}
