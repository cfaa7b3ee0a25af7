//! Many runs, spread over threads. Each run has its own place in the output, so neither the number
//! of threads nor the order in which they finish can show. Threads that no run needs help with one.

use super::threads::ThreadPeers;
use crate::engine::{Detail, Engine, Options, Peers};
use crate::error::{require, require_memory};
use crate::model::estimate::{least_bytes, worthwhile_parts};
use crate::{Control, Error, Estimate, Inputs, Model, Recorder, Result, RunId, Spec};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Runs of one spec, each with its own number and its own point of parameters.
pub struct Batch<'a> {
    /// The scenario.
    pub spec: &'a Spec,
    /// The networks and arrays that the spec refers to.
    pub inputs: &'a Inputs,
    /// The seed of all the runs.
    pub seed: u64,
    /// The number of each run.
    pub runs: &'a [u64],
    /// One row of parameters for each run.
    pub points: &'a [f64],
    /// The number of parameters in a row.
    pub columns: usize,
}

impl Batch<'_> {
    fn point(&self, index: usize) -> &[f64] {
        &self.points[index * self.columns..][..self.columns]
    }
}

/// Threads that make batches, and keep their buffers from one to the next. The crate's own page
/// has an example.
pub struct Pool {
    engines: Vec<Engine>,
    threads: usize,
    memory: u64,
    /// Set, for tests, to split each run among all the threads even where that is slower.
    pub always_splits: bool,
    /// Set, for tests, to take no shortcut.
    pub avoids_fast_paths: bool,
}

impl Pool {
    /// A pool whose threads together stay within `memory` bytes. It uses fewer where that needs it.
    pub fn new(threads: usize, memory: u64) -> Self {
        Self {
            engines: Vec::new(),
            threads: threads.max(1),
            memory,
            always_splits: false,
            avoids_fast_paths: false,
        }
    }

    /// A pool of one thread, which makes its part of each run. The peers must get the same batches.
    pub fn among(peers: Box<dyn Peers>, memory: u64) -> Self {
        let mut engine = Engine::default();
        engine.work.partition.peers = Some(peers);
        Self { engines: vec![engine], ..Self::new(1, memory) }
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
        let Estimate { least_bytes: shared, likely_bytes, .. } =
            Estimate::of(&Model::new(batch.spec, batch.inputs, batch.point(0))?);
        let copies = recorder.copies().unwrap_or(1).into();
        let likely = (likely_bytes - shared).saturating_mul(copies).saturating_add(shared);
        let most = if self.always_splits { 1 } else { self.threads.min(runs) };
        let threads = most.min((self.memory / likely.max(1)).max(1) as usize);
        let mut shares: Vec<Share<R::Cell>> = Vec::new();
        let grain = (runs / (threads * 32)).clamp(1, 4);
        shares.extend((0..).step_by(grain).zip(out.chunks_mut(grain * width)));
        shares.reverse();
        let queue = Mutex::new(shares);
        match self.work(threads, &queue, batch, recorder, control) {
            // What did not fit in a thread's share of the memory may fit in the whole of it.
            Err(Error::Memory { .. }) if self.threads > 1 => {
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
        let (spare, always_splits) = (self.threads / threads, self.always_splits);
        self.engines.resize_with(threads * spare, Engine::default);
        let (memory, failure) = (self.memory / threads as u64, OnceLock::new());
        let options = Options {
            detail: if recorder.copies().is_some() { Detail::Copies } else { Detail::Counts },
            threads: spare,
            memory,
            avoids_fast_paths: self.avoids_fast_paths,
        };
        let drain = |engines: &mut [Engine]| {
            let mut worker =
                Worker { engines, batch, control, options, always_splits, model: None };
            while failure.get().is_none() && !control.is_winding_down() {
                let Some((first, out)) = locked(queue).pop() else { break };
                if let Err(error) = worker.run(recorder, first, out) {
                    locked(queue).push((first, out));
                    failure.get_or_init(|| error);
                }
            }
        };
        std::thread::scope(|scope| {
            let mut engines = self.engines.chunks_mut(spare);
            let own = engines.next();
            for engine in engines {
                // If the system has no more threads to give, the others do this one's part.
                let _ = std::thread::Builder::new().spawn_scoped(scope, || drain(engine));
            }
            own.map(drain)
        });
        // A model holds on to the batch's inputs, which may be large.
        self.engines.iter_mut().for_each(|engine| engine.state.model = None);
        failure.into_inner().map_or(Ok(()), Err)
    }
}

/// Some consecutive runs: the index of the first, and their part of the output.
type Share<'a, Cell> = (usize, &'a mut [Cell]);

pub(crate) fn locked<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One thread's share of a batch.
struct Worker<'a> {
    /// The worker has its own engine, and one for each spare thread that may help with a run.
    engines: &'a mut [Engine],
    batch: &'a Batch<'a>,
    control: &'a Control,
    options: Options,
    always_splits: bool,
    /// The latest model, with the point that it was made from and the threads that share its runs.
    model: Option<(&'a [f64], Arc<Model>, usize)>,
}

impl Worker<'_> {
    fn run<R: Recorder>(&mut self, recorder: &R, first: usize, out: &mut [R::Cell]) -> Result<()> {
        let (batch, control) = (self.batch, self.control);
        let rows = out.chunks_mut(recorder.width(batch.spec));
        let count = rows.len();
        for (index, out) in (first..).zip(rows) {
            let point = batch.point(index);
            let (_, model, parts) = match &self.model {
                Some(same) if same.0 == point => same,
                old => {
                    let old = old.as_ref().map(|old| &*old.1);
                    let model = Model::after(old, batch.spec, batch.inputs, point)?;
                    let parts = self.parts_for(&model)?;
                    &*self.model.insert((point, Arc::new(model), parts))
                }
            };
            let options = Options { memory: self.options.memory / *parts as u64, ..self.options };
            let record = |engine: &mut Engine, out: &mut [R::Cell]| {
                engine.work.options = options;
                let mut run = engine.run(model, control);
                run.lay_out(RunId { seed: batch.seed, run: batch.runs[index] })?;
                if recorder.copies().is_none() {
                    run.begin()?;
                }
                recorder.record(&mut run, index, point, out)
            };
            match &mut self.engines[..*parts] {
                [only] => record(only, out),
                all => together(all, record, out),
            }?;
        }
        control.finish(count);
        Ok(())
    }

    fn parts_for(&self, model: &Model) -> Result<usize> {
        let (threads, ranks) = (self.engines.len(), self.engines[0].work.partition.place().1);
        let makes_copies = self.options.detail == Detail::Copies;
        let threads = if makes_copies { 1 } else { threads };
        let parts = if self.always_splits { threads } else { worthwhile_parts(model, threads) };
        if (parts > 1 || self.engines[0].work.partition.is_split())
            && let Some(reason) = model.unsplittable().or(makes_copies.then_some("a filter"))
        {
            return Err(Error::Malformed(format!("a run with {reason} can't be split")));
        }
        let needed = least_bytes(model, ranks * parts as u32) * parts as u64;
        require_memory(needed, self.options.memory).map(|()| parts)
    }
}

/// Makes one run on a thread for each engine. All see the same rows, and the first one's record is kept.
fn together<Cell: Copy + Default>(
    engines: &mut [Engine],
    record: impl Fn(&mut Engine, &mut [Cell]) -> Result<()> + Sync,
    out: &mut [Cell],
) -> Result<()> {
    let (width, failure) = (out.len(), OnceLock::new());
    let take_part = |(peers, engine): (ThreadPeers, &mut Engine), out: &mut [Cell]| {
        engine.work.partition.peers = Some(Box::new(peers));
        let engine = Leaving(engine);
        // The first to fail has the cause, since the others fail only once it has left.
        if let Err(error) = record(engine.0, out) {
            failure.get_or_init(|| error);
        }
    };
    std::thread::scope(|scope| {
        let mut parts = ThreadPeers::of(engines.len()).zip(engines);
        let own = parts.next();
        for part in parts {
            let work = || take_part(part, &mut vec![Cell::default(); width]);
            if let Err(error) = std::thread::Builder::new().spawn_scoped(scope, work) {
                failure
                    .get_or_init(|| Error::Peers(format!("no thread could be started: {error}")));
            }
        }
        own.map(|part| take_part(part, out))
    });
    failure.into_inner().map_or(Ok(()), Err)
}

/// Disconnects an engine from its peers, even in a panic, so that no thread waits for it for ever.
struct Leaving<'a>(&'a mut Engine);

impl Drop for Leaving<'_> {
    fn drop(&mut self) {
        self.0.work.partition.peers = None;
    }
}
