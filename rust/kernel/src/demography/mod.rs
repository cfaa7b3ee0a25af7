//! Births and background deaths.
//!
//! How many are born and die in each step is the same in every run: the [`Schedule`]. Who dies is
//! drawn per run, apart from the epidemic and only where it is asked for: the [`Lifespans`].

mod ages;
mod lifespans;
mod schedule;

pub(crate) use ages::{Ages, AgesSpec};
pub(crate) use lifespans::{Life, Lifespans, NEVER, heavy_turnover};
pub(crate) use schedule::Schedule;
