//! The other ranks of a split run, reached through a Python object.

use epi_kernel::{Block, Error, Message, Peers, Result};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::intern;
use pyo3::prelude::*;

/// Longer lists go in several rounds, which bounds the parcels.
const MOST_MESSAGES: usize = 1 << 18;

#[derive(Debug)]
pub struct Ranks {
    pub peers: Py<PyAny>,
    pub place: (u32, u32),
    /// The messages that a parcel can hold.
    pub room: usize,
}

fn talk(work: impl FnOnce(Python) -> PyResult<()>) -> Result<()> {
    Python::attach(|py| work(py).map_err(|error| Error::Peers(error.to_string())))
}

impl Peers for Ranks {
    fn place(&self) -> (u32, u32) {
        self.place
    }

    /// Every rank sends every other a parcel of the same size, which takes one call where sizes
    /// that differ would take two. Its first message has its count, and the sender's longest list.
    fn exchange(
        &mut self,
        outgoing: &mut [Vec<Message>],
        incoming: &mut Vec<Message>,
    ) -> Result<()> {
        loop {
            let (room, mut most) = (self.room, 0);
            let longest = outgoing.iter().map(Vec::len).max().unwrap_or(0).min(MOST_MESSAGES);
            let mut parcels = Vec::with_capacity(outgoing.len() * (room + 1));
            for messages in &mut *outgoing {
                let count = messages.len().min(room);
                parcels.push([count as u32, longest as u32, 0]);
                parcels.extend(messages.drain(messages.len() - count..));
                parcels.resize(parcels.len() + room - count, [0; 3]);
            }
            talk(|py| {
                let sent = (PyArray1::from_vec(py, parcels.into_flattened()),);
                let arrived: PyReadonlyArray1<u32> =
                    self.peers.bind(py).call_method1(intern!(py, "swap"), sent)?.extract()?;
                for parcel in arrived.as_slice()?.as_chunks().0.chunks(room + 1) {
                    let [count, longest, _] = parcel[0];
                    incoming.extend_from_slice(&parcel[1..][..count as usize]);
                    most = most.max(longest as usize);
                }
                Ok(())
            })?;
            // All have seen the same lengths, so all make the same room for the next time. It is
            // even, which keeps pairs of messages together.
            self.room = (most + most / 8 + 32).min(MOST_MESSAGES - 1) & !1;
            if most <= room {
                return Ok(());
            }
        }
    }

    fn add_up(&mut self, values: &mut [i64]) -> Result<()> {
        talk(|py| {
            let sums = PyArray1::from_slice(py, values);
            self.peers.bind(py).call_method1(intern!(py, "add_up"), (&sums,))?;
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
