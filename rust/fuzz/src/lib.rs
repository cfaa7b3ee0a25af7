//! What the fuzz targets share: making runs as a volunteer does, within limits of memory and time.
//!
//! Any refusal is fine. A fault is a panic, an allocation far past [`MEMORY`], or work that goes on
//! long after it was cancelled.

pub mod mutation;

use epi_kernel::{Batch, Control, Pool, Recorder};
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

/// The bytes that the kernel is told it may use.
pub const MEMORY: u64 = 64 << 20;
/// A volunteer refuses a unit with more cells than this before the kernel sees it.
const MAX_CELLS: usize = 2_000_000;
const PATIENCE: Duration = Duration::from_millis(60);

/// Does `work`, and cancels it if it takes long, since a valid spec may ask for hours of it.
pub fn briefly(work: impl FnOnce(&Control)) {
    let (control, (finished, waiting)) = (&Control::default(), channel::<()>());
    thread::scope(|scope| {
        scope.spawn(move || {
            waiting.recv_timeout(PATIENCE).ok();
            control.cancel();
        });
        work(control);
        drop(finished);
    });
}

/// Makes the batch's runs, and throws their outcome away.
pub fn run<R: Recorder<Cell: Default + Clone>>(batch: &Batch, recorder: &R, control: &Control) {
    let cells = recorder.width(batch.spec).saturating_mul(batch.runs.len());
    if cells <= MAX_CELLS {
        let mut out = vec![R::Cell::default(); cells];
        Pool::new(1, MEMORY).run(batch, recorder, &mut out, control).ok();
    }
}
