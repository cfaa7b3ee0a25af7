//! The phases of a step.
//!
//! A step first finds who is infected, from the states of the previous row alone, and only then
//! changes anyone's state. Within each phase, the order of the work changes nothing.

use super::Run;
use crate::Result;

impl Run<'_> {
    /// Goes on to the end of the next day.
    #[inline]
    pub(crate) fn day(&mut self) -> Result<()> {
        self.steps(self.model.clock.per_day)
    }

    /// Takes that many steps, after which the row's events are those of the day so far. A split
    /// run must not be taken past the end of a day in one call.
    #[inline(always)]
    pub(crate) fn steps(&mut self, steps: u32) -> Result<()> {
        let (clock, end) = (self.model.clock, self.state.step + steps);
        if let Some(counting) = &self.model.counting {
            return self.steps_of_counts(counting, steps);
        }
        while self.state.step < end {
            self.step()?;
            let left = clock.left(self.state.step);
            if left > 1 && left + 1 == clock.per_day && self.is_idle()? {
                self.state.step = end.min(self.state.step + left - 1);
            }
        }
        self.add_up_rows()
    }

    /// Moves the clock on. If a day begins, it is given its factors and an empty row of events.
    #[inline(always)]
    pub(super) fn begin_step(&mut self) -> Result<()> {
        let model = self.model;
        self.state.step += 1;
        if model.clock.left(self.state.step) + 1 == model.clock.per_day {
            if !model.interventions.is_empty() || model.drift.is_some() {
                let yesterday = self.work.totals.row();
                self.state.switch_interventions(model, yesterday);
            }
            model.layout.clear(&mut self.state.row);
        }
        self.control.check()
    }

    #[inline(always)]
    fn step(&mut self) -> Result<()> {
        let (model, missing) = (self.model, self.missing());
        self.begin_step()?;
        let (left, intervenes) =
            (model.clock.left(self.state.step), !model.interventions.is_empty());

        self.transmit()?;
        if !self.work.newly_infected.is_empty() {
            self.state.count_infections(model, &self.work.newly_infected);
        }
        // Imports come after the count, because they are not among the infections.
        if intervenes && left == 0 {
            self.import_cases()?;
        }

        if self.state.transitions.has(self.state.step) {
            self.end_stays()?;
        }
        if self.state.courses.has_transitions_after(self.state.step - 1) {
            self.state.count_courses(model);
        }
        if !self.work.newly_infected.is_empty() {
            self.begin_infections()?;
        }
        if intervenes {
            self.intervene()?;
        }
        // Whatever can take much memory at once checks it too, so this is only for slow growth.
        if self.state.step.is_multiple_of(64) {
            self.check_memory()?;
        }

        if model.has_aging {
            self.grow_older()?;
            // A newborn's first state can bring a test whose result is due at once.
            if intervenes {
                self.perform_due_actions()?;
            }
        }
        if let Some(schedule) = &model.schedule {
            self.state.count_births_and_deaths(model, schedule, missing);
        }
        Ok(())
    }

    /// Whether nobody is infectious or on the way to it, and no case will be imported.
    #[inline]
    pub(crate) fn is_over(&self) -> bool {
        self.state.is_over(self.model, self.row())
    }

    /// Whether the only changes still to come are births and deaths in the first state, and
    /// interventions that go on and off with nobody to act on.
    #[inline(always)]
    pub(crate) fn is_still(&self) -> bool {
        let cancels_births = || self.missing() > 0 && self.model.schedule.is_some();
        !self.awaits_changes()
            && !cancels_births()
            && self.state.fast_paths.stop_when_still
            && self.is_over()
    }

    /// Whether nothing can happen, in any part of the run, before the last step of the day.
    #[inline(never)]
    fn is_idle(&mut self) -> Result<bool> {
        let (model, state) = (self.model, &*self.state);
        let mut vaccinations = model.interventions.vaccinations();
        let is_idle = state.fast_paths.skip_idle_steps
            && model.disease.active.total(&state.row) == 0
            && state.transitions.is_empty()
            && !state.courses.has_transitions_after(state.step)
            && state.actions.is_empty()
            && vaccinations
                .all(|(at, one)| one.early == 0 || !state.interventions[at].status.is_on);
        Ok(self.work.partition.total((!is_idle).into())? == 0)
    }

    /// Fails if the run has outgrown its memory, or has been cancelled.
    #[inline(never)]
    pub(super) fn check_memory(&self) -> Result<()> {
        let work = &*self.work;
        let lists =
            size_of_val(&work.newly_infected[..]) + size_of_val(&work.remote_candidates[..]);
        let needed =
            self.state.bytes() + lists + work.partition.bytes() + work.for_contacts.bytes();
        self.require_memory(needed)?;
        self.control.check()
    }
}
