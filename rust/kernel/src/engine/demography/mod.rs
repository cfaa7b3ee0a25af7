//! Births, aging, and deaths of causes other than the disease.
//!
//! A model has one of two demographies. With rates of births and deaths, the numbers in each step
//! are the same in every run, and only who dies is drawn (`lifespans.rs`). With ages, each person
//! who dies is replaced by a newborn (`aging.rs`). A revealed population has ages that stand
//! still (`census.rs`).

mod ages;
mod aging;
mod census;
mod lifespans;

use super::people::ABSENT;
use super::{RunState, Transition};
use crate::model::Model;
use crate::model::vital_schedule::VitalSchedule;
use crate::random::{Purpose, Skips};
pub(super) use census::Census;
pub(super) use lifespans::Lifespans;

impl RunState {
    /// Counts the schedule's births and deaths of this step, as if all were in the first state.
    ///
    /// A birth is cancelled with the chance that its parent is among the `missing` of the previous
    /// row.
    #[inline(never)]
    pub(super) fn count_births_and_deaths(
        &mut self,
        model: &Model,
        schedule: &VitalSchedule,
        missing: u32,
    ) {
        let step = self.step;
        if self.block.is_first() {
            self.row[0] += i64::from(schedule.living(step)) - i64::from(schedule.living(step - 1));
        }
        let (first, end) = (schedule.ever(step - 1), schedule.ever(step));
        if missing > 0 && end > first {
            let skips = Skips::new(f64::from(missing) / f64::from(schedule.living(step - 1)));
            let mut stream = self.key.stream(Purpose::Births, step, 0, 0);
            skips.each(&mut stream, (end - first).into(), |place, _| {
                let person = first + place as u32;
                if self.block.has(person) {
                    self.row[0] -= 1;
                    self.missing += 1;
                    self.states.set(person, ABSENT);
                    let death = Transition { person, visit: 0, from: ABSENT, to: ABSENT };
                    self.transitions.add(self.lifespans.death(model, person), death);
                }
            });
        }
    }

    /// Corrects the counts for a scheduled death of a person who was not in the first state.
    pub(super) fn die_of_other_causes(&mut self, model: &Model, person: u32, state: u8) {
        self.row[0] += 1;
        if state == ABSENT || model.disease.dead.has(state) {
            self.missing -= 1;
        } else {
            self.row[usize::from(state)] -= 1;
            self.states.set(person, ABSENT);
            self.log_transition(model, person, state, ABSENT);
            self.modifiers.add_pressure(model, person, state, -1);
        }
    }
}
