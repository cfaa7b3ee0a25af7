//! One run that is stepped, read and copied from outside.

use super::chains;
use crate::engine::{ABSENT, Detail, Engine, Event, Infection, Options};
use crate::error::require_memory;
use crate::model::NEVER;
use crate::model::disease::MAX_STATES;
use crate::model::estimate::least_bytes;
use crate::model::layer::{Layer, Mixing};
use crate::network::Generator;
use crate::random::mix;
use crate::{Control, Error, Model, Result, RunId};
use std::sync::Arc;

/// A run that advances when it is told to. It has the rows of the same run in a batch.
///
/// A clone goes on exactly as the original does, and costs what the outbreak has touched.
///
/// ```
/// use epi_kernel::{Control, Inputs, Model, RunId, Spec, SteppedRun};
///
/// let spec = Spec::from_json(include_str!("../../examples/sir.json"))?;
/// let (model, control) = (Model::new(&spec, &Inputs::default(), &[0.2])?, Control::default());
/// let mut run = SteppedRun::new(model, RunId { seed: 1, run: 0 }, false, 1, 1 << 30, &control)?;
/// run.advance(3, false, &control)?;
/// let mut copy = run.clone();
/// run.advance(10, false, &control)?;
/// assert_ne!(copy.row(), run.row());
/// copy.advance(10, false, &control)?;
/// assert_eq!(copy.row(), run.row());
/// # Ok::<(), epi_kernel::Error>(())
/// ```
pub struct SteppedRun {
    model: Arc<Model>,
    engine: Engine,
    /// For the log: the step and the person of each death of other causes, in order.
    deaths: Arc<[(u32, u32)]>,
}

impl Clone for SteppedRun {
    fn clone(&self) -> Self {
        let engine = Engine::new(self.engine.state.clone(), self.engine.work.options);
        Self { model: self.model.clone(), engine, deaths: self.deaths.clone() }
    }
}

impl SteppedRun {
    /// Starts a run, with a log of its events if `logged`. It may use `threads` and `memory` bytes.
    pub fn new(
        model: Model,
        id: RunId,
        logged: bool,
        threads: usize,
        memory: u64,
        control: &Control,
    ) -> Result<Self> {
        require_memory(least_bytes(&model, 1), memory)?;
        let detail = if logged { Detail::Events } else { Detail::States };
        let options = Options { detail, threads, memory, ..Options::default() };
        let (model, mut engine) = (Arc::new(model), Engine::new(Default::default(), options));
        engine.run(&model, control).start(id)?;
        let mut deaths = Vec::new();
        for person in engine.state.lifespans.mortal(&model).take_while(|_| logged) {
            control.check()?;
            let death = engine.state.lifespans.death(&model, person);
            deaths.extend((death != NEVER).then_some((death, person)));
        }
        deaths.sort_unstable();
        Ok(Self { model, engine, deaths: deaths.into() })
    }

    /// The number of steps taken so far.
    pub fn steps(&self) -> u32 {
        self.engine.state.step
    }

    /// The people in each state, and then the events of the day so far.
    pub fn row(&self) -> &[i64] {
        &self.engine.state.row
    }

    /// Whether nobody is infectious or on the way to it, and no case will be imported.
    pub fn is_over(&self) -> bool {
        self.engine.state.is_over(&self.model, self.row())
    }

    /// Takes that many steps, or fewer at the last day. With `until_over`, it also stops at the
    /// end of a day on which the outbreak is over.
    pub fn advance(&mut self, steps: u32, until_over: bool, control: &Control) -> Result<()> {
        for _ in 0..steps.min(self.model.steps - self.steps()) {
            if until_over && self.model.clock.left(self.steps()) == 0 && self.is_over() {
                break;
            }
            self.engine.run(&self.model, control).steps(1)?;
            self.log_births_and_deaths();
        }
        Ok(())
    }

    /// The engine only counts the births, and the deaths of people in the first state.
    fn log_births_and_deaths(&mut self) {
        let (step, state) = (self.steps(), &mut self.engine.state);
        if let (Some(schedule), Some(log)) = (&self.model.schedule, &mut state.log) {
            let later = &self.deaths[self.deaths.partition_point(|death| death.0 < step)..];
            let deaths = later.iter().take_while(|death| death.0 == step);
            let deaths = deaths.map(|&(_, person)| Event { step, person, from: 0, to: ABSENT });
            let born = schedule.ever(step - 1)..schedule.ever(step);
            let births = born.map(|person| Event { step, person, from: ABSENT, to: 0 });
            log.events.extend(deaths.chain(births).filter(|one| state.states.get(one.person) == 0));
        }
    }

    /// The state of everyone born so far, with -1 for those who died of other causes or whose
    /// birth was cancelled.
    pub fn states(&mut self, control: &Control) -> Result<Vec<i8>> {
        let (model, run) = (&*self.model, &mut self.engine.state);
        if model.counting.is_some() {
            let rule = "a counted population has no people to list; leave this key out";
            return Err(Error::invalid("contacts.storage", "\"counted\"", rule));
        }
        let born = model.ever_born(run.step);
        run.update_states();
        require_memory(born.into(), self.engine.work.options.memory)?;
        let state = |person| {
            control.check()?;
            let state = run.states.get(person);
            let has_died = state == 0 && run.lifespans.death(model, person) <= run.step;
            Ok(if has_died || state == ABSENT { -1 } else { state as i8 })
        };
        (0..born).map(state).collect()
    }

    /// A hash of who is in which state. It is stored in saved runs, so it must never change.
    pub fn fingerprint(&mut self) -> u64 {
        self.engine.state.update_states();
        let people =
            self.engine.state.states.entries().filter(|one| usize::from(one.1) < MAX_STATES);
        people
            .map(|(person, state)| mix(u64::from(person) << 8 | u64::from(state)))
            .fold(0, u64::wrapping_add)
    }

    /// Each person's age in days. It is empty if people have no ages.
    pub fn ages(&self) -> Result<Vec<u32>> {
        let people = self.model.ages.as_ref().map_or(0, |_| u64::from(self.model.size));
        require_memory(12 * people, self.engine.work.options.memory)?;
        Ok(self.engine.state.ages(&self.model))
    }

    /// For everyone born so far: the share of their susceptibility that their vaccines take away.
    pub fn protections(&self) -> Result<Vec<f64>> {
        let (model, run) = (&*self.model, &self.engine.state);
        require_memory(12 * u64::from(model.ever_born(run.step)), self.engine.work.options.memory)?;
        let people: Vec<u32> = (0..model.ever_born(run.step)).collect();
        let mut left = vec![1.0; people.len()];
        run.modifiers.apply_vaccines(model, (run.step + 1, &run.states), &people, &mut left);
        Ok(left.into_iter().map(|left| 1.0 - left).collect())
    }

    /// In a town, each person's group and then each one's household. It is empty elsewhere.
    pub fn memberships(&self) -> Vec<u32> {
        let of_layer = |layer: &Layer| match &layer.mixing {
            Mixing::Generated { generator: Generator::Town(town), .. } => {
                town.memberships(layer.network_key(self.engine.state.id))
            }
            _ => None,
        };
        self.model.layers.iter().find_map(of_layer).unwrap_or_default()
    }

    /// Everyone's x and y in turn. It is empty unless people move in space.
    pub fn positions(&self) -> Vec<f64> {
        self.engine.state.positions(&self.model).unwrap_or_default()
    }

    /// The log's transitions: rows of step, person, state before and state after, with -1 for none.
    /// Each person's are in order.
    pub fn events(&mut self) -> Vec<i64> {
        let state = |state: u8| if state == ABSENT { -1 } else { state.into() };
        let row = |e: &Event| [e.step.into(), e.person.into(), state(e.from), state(e.to)];
        self.engine.state.update_states().iter().map(row).collect::<Vec<_>>().into_flattened()
    }

    /// The log's cases, as the columns that `chains::table` lists. `active` has a bit for each
    /// state that is infectious or leads to one that is.
    pub fn cases(&self, active: u64) -> Vec<i64> {
        let Some(log) = &self.engine.state.log else { return Vec::new() };
        chains::table(&log.events, &log.infections, active, self.model.ids())
    }

    /// The log's infections: rows of step, person, infector and layer.
    pub fn infections(&self) -> Vec<i64> {
        let row = |i: &Infection| [i.step, i.target, i.source, i.layer.into()].map(i64::from);
        let infections = self.engine.state.log.as_ref().map_or(&[][..], |log| &log.infections);
        infections.iter().map(row).collect::<Vec<_>>().into_flattened()
    }
}
