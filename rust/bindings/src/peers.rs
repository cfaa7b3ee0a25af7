//! The other ranks of a split run, reached through a Python object.

use epi_kernel::{Block, Error, Letter, Peers, Result};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

#[derive(Debug)]
pub struct Ranks {
    pub line: Py<PyAny>,
    pub place: (u32, u32),
}

fn talk(work: impl FnOnce(Python) -> PyResult<()>) -> Result<()> {
    Python::attach(|py| work(py).map_err(|error| Error::Peers(error.to_string())))
}

impl Peers for Ranks {
    fn place(&self) -> (u32, u32) {
        self.place
    }

    fn exchange(&mut self, outgoing: &mut [Vec<Letter>], incoming: &mut Vec<Letter>) -> Result<()> {
        let counts: Vec<i64> = outgoing.iter().map(|all| all.as_flattened().len() as i64).collect();
        let words = outgoing.concat().into_flattened();
        outgoing.iter_mut().for_each(Vec::clear);
        talk(|py| {
            let sent = (PyArray1::from_vec(py, words), PyArray1::from_vec(py, counts));
            let arrived: PyReadonlyArray1<u32> =
                self.line.bind(py).call_method1("exchange", sent)?.extract()?;
            incoming.extend_from_slice(arrived.as_slice()?.as_chunks().0);
            Ok(())
        })
    }

    fn add_up(&mut self, values: &mut [i64]) -> Result<()> {
        talk(|py| {
            let sums = PyArray1::from_slice(py, values);
            self.line.bind(py).call_method1("add_up", (&sums,))?;
            values.copy_from_slice(sums.readonly().as_slice()?);
            Ok(())
        })
    }
}

#[pyfunction]
pub fn block(size: u32, place: (u32, u32)) -> (u32, u32) {
    let people = Block::new(size, place.0, place.1).within(size);
    (people.start, people.end)
}
