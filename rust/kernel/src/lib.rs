//! Epidemics person by person on contact networks, at a cost that follows infections.
//!
//! A [`Spec`] and a point of parameters make a [`Model`]. A [`Pool`] runs a [`Batch`] of runs over
//! threads, and a [`Recorder`] decides what is kept of each. A run is a pure function of model,
//! seed and run number.

mod batch;
mod calendar;
mod choosing;
mod clock;
mod contacts;
mod control;
mod demography;
mod disease;
mod duration;
mod engine;
mod error;
mod estimate;
mod layer;
mod layout;
mod model;
mod network;
mod people;
mod policy;
mod random;
mod record;
mod seeding;
mod session;
mod spec;
mod split;
mod standing;
pub mod study;
mod traits;

pub use batch::{Batch, Pool};
pub use control::Control;
pub use error::{Error, Result};
pub use estimate::Estimate;
pub use model::{Inputs, Model};
pub use network::{Cutout, Edges, Network, Weight};
pub use random::{Taus88, uses_vectors};
pub use record::{Loss, Recorder, Summary, Trajectory};
pub use session::Session;
pub use spec::Spec;
pub use split::{Block, Letter, Peers};

/// Names the draws. Raise it whenever any scenario, seed and run number would give another result.
pub const KERNEL_VERSION: u32 = 1;

/// Names what specs and losses can ask for. Raise it when they gain a field after a release. Work
/// states the lowest dialect that it needs, so that older volunteers still get what they can do.
pub const DIALECT: u32 = 2;
