//! Many runs, spread over threads. Each run has its own place in the output, so neither the number
//! of threads nor the order in which they finish can show.

use crate::engine::Engine;
use crate::error::require;
use crate::estimate::least_bytes;
use crate::{Control, Error, Estimate, Inputs, Model, Recorder, Result, Spec};
use std::sync::{Mutex, OnceLock, PoisonError};

pub struct Batch<'a> {
    pub spec: &'a Spec,
    pub inputs: &'a Inputs,
    pub seed: u64,
    pub runs: &'a [u64],
    /// One row of `columns` parameters for each run.
    pub points: &'a [f64],
    pub columns: usize,
}

impl Batch<'_> {
    fn point(&self, index: usize) -> &[f64] {
        &self.points[index * self.columns..][..self.columns]
    }
}

/// The engines of up to `threads` threads, kept from batch to batch with their buffers.
pub struct Pool {
    engines: Vec<Engine>,
    threads: usize,
    memory: u64,
}

impl Pool {
    /// All the threads together stay within `memory` bytes; fewer are used where that needs it.
    pub fn new(threads: usize, memory: u64) -> Self {
        Self { engines: Vec::new(), threads: threads.max(1), memory }
    }

    /// Fills `out`, which must be zeroed and have the recorder's width for each run. Returns how
    /// many runs, from the first, are done: all of them, unless `control` was wound down.
    pub fn run<R: Recorder>(
        &mut self,
        batch: &Batch,
        recorder: &R,
        out: &mut [R::Cell],
        control: &Control,
    ) -> Result<usize> {
        let (runs, width) = (batch.runs.len(), recorder.width(batch.spec));
        require(
            runs.checked_mul(batch.columns) == Some(batch.points.len()),
            "points do not match runs",
        )?;
        require(runs.checked_mul(width) == Some(out.len()), "the output does not match the runs")?;
        if runs == 0 {
            return Ok(0);
        }
        let likely =
            Estimate::of(&Model::new(batch.spec, batch.inputs, batch.point(0))?).likely_bytes;
        let threads = self.threads.min((self.memory / likely.max(1)).max(1) as usize);
        let mut shares: Vec<Share<R::Cell>> = Vec::new();
        let grain = (runs / (threads * 32)).clamp(1, 4);
        shares.extend((0..).step_by(grain).zip(out.chunks_mut(grain * width)));
        shares.reverse();
        let queue = Mutex::new(shares);
        match self.work(threads, &queue, batch, recorder, control) {
            // What did not fit in a thread's share of the memory may fit in the whole of it.
            Err(Error::Memory { .. }) if threads > 1 => {
                self.engines.clear();
                self.threads = 1;
                self.work(1, &queue, batch, recorder, control)
            }
            outcome => outcome,
        }?;
        Ok(locked(&queue).iter().map(|share| share.0).min().unwrap_or(runs))
    }

    fn work<R: Recorder>(
        &mut self,
        threads: usize,
        queue: &Mutex<Vec<Share<R::Cell>>>,
        batch: &Batch,
        recorder: &R,
        control: &Control,
    ) -> Result<()> {
        self.engines.resize_with(threads, Engine::default);
        let memory = self.memory / threads as u64;
        let (failure, spare) = (OnceLock::new(), self.threads / threads.min(batch.runs.len()));
        let drain = |engine: &mut Engine| {
            engine.threads = spare;
            let mut worker = Worker { engine, batch, control, memory, model: None };
            while failure.get().is_none() && !control.is_winding_down() {
                let Some((first, out)) = locked(queue).pop() else { break };
                if let Err(error) = worker.run(recorder, first, out) {
                    locked(queue).push((first, out));
                    failure.get_or_init(|| error);
                }
            }
        };
        std::thread::scope(|scope| {
            let mut engines = self.engines.iter_mut().take(batch.runs.len());
            let own = engines.next();
            for engine in engines {
                // If the system has no more threads to give, the others do this one's part.
                let _ = std::thread::Builder::new().spawn_scoped(scope, || drain(engine));
            }
            own.map(drain)
        });
        failure.into_inner().map_or(Ok(()), Err)
    }
}

/// Some consecutive runs: the index of the first, and their part of the output.
type Share<'a, Cell> = (usize, &'a mut [Cell]);

fn locked<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Worker<'a> {
    engine: &'a mut Engine,
    batch: &'a Batch<'a>,
    control: &'a Control,
    memory: u64,
    /// The latest model, with the point that it was made from.
    model: Option<(&'a [f64], Model)>,
}

impl Worker<'_> {
    fn run<R: Recorder>(&mut self, recorder: &R, first: usize, out: &mut [R::Cell]) -> Result<()> {
        let batch = self.batch;
        let rows = out.chunks_mut(recorder.width(batch.spec));
        let count = rows.len();
        for (index, out) in (first..).zip(rows) {
            let point = batch.point(index);
            let model = match &mut self.model {
                Some((made_from, model)) if *made_from == point => model,
                slot => {
                    let old = slot.as_ref().map(|(_, model)| model);
                    let model = Model::after(old, batch.spec, batch.inputs, point)?;
                    let needed = least_bytes(&model);
                    if needed > self.memory {
                        return Err(Error::Memory { needed, available: self.memory });
                    }
                    &mut slot.insert((point, model)).1
                }
            };
            let number = (batch.seed, batch.runs[index]);
            let mut run = self.engine.start(model, number, self.control, self.memory)?;
            recorder.record(&mut run, index, point, out)?;
        }
        self.control.finish(count);
        Ok(())
    }
}
