//! The engine, which makes one run step by step. It visits a person only when something happens
//! to them, so a run's cost follows its infections.
//!
//! Three types divide the work:
//!
//! - [`RunState`] is everything that a run remembers between steps. It is plain data, and a clone
//!   of it goes on exactly as the original would.
//! - [`Workspace`] has the buffers and the connections of the thread that does the stepping.
//! - [`Run`] borrows one of each, and takes the steps. `step.rs` lists the phases of a step.
//!
//! The hot work is done for up to `LANES` people or candidates at a time, in short passes. A pass
//! that a model doesn't need is left out for the whole lot, so a feature costs only where it is
//! used.

mod calendar;
mod contacts;
mod counted;
mod courses;
mod demography;
mod fast_paths;
mod interventions;
mod log;
mod modifiers;
mod partition;
mod people;
mod progression;
mod seeding;
mod state;
mod stays;
mod step;
#[cfg(test)]
mod tests;
mod thinning;
mod totals;
mod transmission;

use crate::error::require_memory;
use crate::model::Model;
use crate::model::layer::Rate;
use crate::random::{RunId, Streams};
use crate::{Control, Result};
use contacts::{Candidate, Gathered, Scratch, Source};
pub(crate) use fast_paths::Detail;
use fast_paths::FastPaths;
pub(crate) use log::{Event, Infection};
pub(crate) use partition::Partition;
pub use partition::{Message, Peers};
pub(crate) use people::{ABSENT, PersonMap};
use progression::Transition;
pub(crate) use state::RunState;
use std::sync::Arc;

/// How runs are to be made. None of these settings changes a result.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Options {
    pub detail: Detail,
    /// Set to take the general path everywhere, which tests compare with the fast ones.
    pub avoids_fast_paths: bool,
    /// How many threads may share the work of moving people in space.
    pub threads: usize,
    /// A run fails rather than grow past this many bytes.
    pub memory: u64,
}

/// What a thread needs in order to step a run. Between steps, it holds nothing about the epidemic.
#[derive(Debug, Default)]
pub(crate) struct Workspace {
    pub options: Options,
    pub partition: Partition,
    totals: totals::Totals,
    /// The people infected in the step under way, each with the state that they were in.
    newly_infected: Vec<(u32, u8)>,
    due_transitions: Vec<Transition>,
    due_sources: Vec<Source>,
    gathered: Option<Box<Gathered>>,
    due_candidates: Vec<Candidate>,
    due_actions: [Vec<interventions::ScheduledAction>; 2],
    /// The transitions that are waiting for `offer_tests`, and the contacts that are being traced.
    tested: Vec<Transition>,
    contacts: Vec<u32>,
    due_birthdays: Vec<u32>,
    remote_candidates: Vec<Message>,
    streams: Box<Streams>,
    waiting: stays::Waiting,
    for_stays: Box<stays::Draws>,
    for_contacts: Scratch,
    for_thinning: Box<thinning::Buffers>,
    raised_rates: Vec<Rate>,
    moves: Vec<counted::Move>,
}

/// A run's state with a workspace. A thread keeps one engine, and so reuses its memory.
#[derive(Debug, Default)]
pub(crate) struct Engine {
    pub state: RunState,
    pub work: Workspace,
}

impl Engine {
    /// An engine that goes on from `state`.
    pub fn new(state: RunState, options: Options) -> Self {
        Self { state, work: Workspace { options, ..Workspace::default() } }
    }

    /// Borrows the engine for stepping. Its state must be of `model`, unless it is started anew.
    pub fn run<'a>(&'a mut self, model: &'a Arc<Model>, control: &'a Control) -> Run<'a> {
        Run { state: &mut self.state, work: &mut self.work, shared_model: model, model, control }
    }
}

/// A run in progress. A [`Recorder`](crate::Recorder) steps it, and reads its rows.
pub struct Run<'a> {
    state: &'a mut RunState,
    work: &'a mut Workspace,
    shared_model: &'a Arc<Model>,
    model: &'a Model,
    control: &'a Control,
}

impl Run<'_> {
    /// Forgets any earlier run, and sets up row 0 of the run `id`.
    pub(crate) fn start(&mut self, id: RunId) -> Result<()> {
        self.lay_out(id).and_then(|()| self.begin())
    }

    /// Does the first half of `start`: it draws the run's structure, with everyone in the first state.
    #[inline]
    pub(crate) fn lay_out(&mut self, id: RunId) -> Result<()> {
        let (model, options) = (self.model, self.work.options);
        let block = self.work.partition.start(model.size);
        self.work.totals.clear();
        self.state.start(self.shared_model, id, block, options, self.control)
    }

    /// Does the second half of `start`: it places the initial people, and gives the first doses.
    pub(crate) fn begin(&mut self) -> Result<()> {
        let model = self.model;
        match &model.counting {
            Some(counting) => self.place_counted_people(counting),
            None => self.place_initial_people()?,
        }
        model.layout.clear(&mut self.state.row);
        if !model.interventions.is_empty() {
            self.give_earlier_doses()?;
            self.intervene()?;
        }
        self.add_up_rows()
    }

    /// Borrows the workspace for a copy of the run's state.
    #[inline]
    pub(crate) fn of<'b>(&'b mut self, state: &'b mut RunState) -> Run<'b> {
        let Self { shared_model, model, control, .. } = *self;
        Run { state, work: self.work, shared_model, model, control }
    }

    pub(crate) fn state(&self) -> &RunState {
        self.state
    }

    /// Fails if that many bytes are more than the run may take.
    pub(crate) fn require_memory(&self, bytes: usize) -> Result<()> {
        require_memory(bytes as u64, self.work.options.memory)
    }

    pub(crate) fn model(&self) -> &Model {
        self.model
    }

    pub(crate) fn id(&self) -> RunId {
        self.state.id
    }
}
