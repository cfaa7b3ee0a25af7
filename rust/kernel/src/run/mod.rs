//! The ways to make runs: many at once in a [`Pool`], or one at a time as a [`SteppedRun`].

mod batch;
mod chains;
mod filter;
mod record;
mod stepping;
mod threads;

pub use batch::{Batch, Pool};
pub use record::{Loss, Recorder, Summary, Trajectory};
pub use stepping::SteppedRun;
