//! What a batch in progress shares with whoever waits for it.

use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Lets one thread follow and stop the work that others do.
#[derive(Debug, Default)]
pub struct Control {
    cancelled: AtomicBool,
    winding_down: AtomicBool,
    finished: AtomicU64,
}

impl Control {
    /// Makes every thread give up. Each long loop in the kernel looks at this flag.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Lets the runs under way finish, and starts no more.
    pub fn wind_down(&self) {
        self.winding_down.store(true, Relaxed);
    }

    pub(crate) fn is_winding_down(&self) -> bool {
        self.winding_down.load(Relaxed) && self.finished() > 0
    }

    /// The number of runs finished so far.
    pub fn finished(&self) -> u64 {
        self.finished.load(Relaxed)
    }

    pub(crate) fn finish(&self, runs: usize) {
        self.finished.fetch_add(runs as u64, Relaxed);
    }

    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }
}
