//! Epidemics person by person on contact networks, at a cost that follows infections.
//!
//! A [`Spec`] and a point of parameters make a [`Model`]. A [`Pool`] spreads a [`Batch`] of runs
//! over threads, and a [`Recorder`] decides what is kept of each. A [`SteppedRun`] is one run that
//! can be stepped, read and copied. A run is a pure function of its model and its [`RunId`].
//!
//! ```
//! use epi_kernel::{Batch, Control, Inputs, Pool, Spec, Summary};
//!
//! // SIR among 1,000 people, whose transmission is the first column of each point.
//! let spec = Spec::from_json(include_str!("../examples/sir.json"))?;
//! let (runs, points) = (&[0, 0], &[0.0, 0.2]);
//! let batch = Batch { spec: &spec, inputs: &Inputs::default(), seed: 1, runs, points, columns: 1 };
//! let mut summaries = [[0; 4]; 2];
//! let mut pool = Pool::new(2, 1 << 30);
//! pool.run(&batch, &Summary, summaries.as_flattened_mut(), &Control::default())?;
//! let [infections_without, infections_with] = summaries.map(|summary| summary[0]);
//! assert!(infections_without == 0 && infections_with > 900);
//! # Ok::<(), epi_kernel::Error>(())
//! ```
//!
//! The folders follow the way through: `random` and `network` are the materials, `model` checks a
//! spec and builds its tables, `engine` steps one run, and `run` has the ways to ask for runs.

#![warn(missing_docs)]

mod control;
mod engine;
mod error;
mod model;
mod network;
mod prefetch;
mod random;
mod run;

pub use control::Control;
pub use engine::{Message, Peers, Run};
pub use error::{Error, Result};
pub use model::estimate::Estimate;
pub use model::spec::Spec;
pub use model::{Inputs, Model};
pub use network::{Block, Cutout, Edges, Network, Weight};
pub use random::{RunId, Taus88, study, uses_vectors};
pub use run::{Batch, Loss, Pool, Recorder, SteppedRun, Summary, Trajectory};

/// The version of the draws. It must rise if any scenario, seed and run would give another result.
pub const KERNEL_VERSION: u32 = 1;

/// The version of what specs and losses can ask for. Raise it when they gain a field or a corrected
/// rule after a release. Work states the lowest dialect that it needs, so older volunteers get what
/// they can do.
pub const DIALECT: u32 = 3;
