//! The doses of campaigns that began before day 0.
//!
//! Nobody is infected before day 0, so each person's past can be worked out by itself: their doses
//! take effect in order, protections wane, and the stays that a dose began come to their ends.

use super::ActionKind;
use crate::Result;
use crate::engine::{Run, RunState, Transition};
use crate::model::Model;
use crate::model::interventions::Action;

/// A dose that takes effect in `step`, which is negative before row 0.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Dose {
    person: u32,
    step: i64,
    number: usize,
}

/// The state that a person is in at some time before day 0.
struct Stay {
    state: u8,
    visit: u32,
    /// The step in which it began. It is None until a dose has moved the person.
    entered: Option<i64>,
}

impl Run<'_> {
    pub(in crate::engine) fn give_earlier_doses(&mut self) -> Result<()> {
        let (model, mut doses) = (self.model, Vec::new());
        for (number, vaccination) in model.interventions.vaccinations() {
            let timing = &model.interventions[number].timing;
            for day in timing.days_before_row_zero() {
                self.control.check()?;
                let step_of =
                    |day: i64| day * i64::from(model.clock.per_day) - i64::from(vaccination.early);
                if model.is_revealed {
                    self.state.give_revealed_doses(model, number, vaccination, step_of(day));
                    continue;
                }
                let key = self.state.key_of(model, number);
                for person in self.give_doses(number, vaccination, day.unsigned_abs() as u32)? {
                    let step = step_of(day + i64::from(vaccination.draw_delay(key, person)));
                    doses.push(Dose { person, step, number });
                }
            }
        }
        doses.sort_unstable();
        for own in doses.chunk_by(|a, b| a.person == b.person) {
            self.control.check()?;
            self.state.catch_up(model, own[0].person, own);
        }
        Ok(())
    }
}

impl RunState {
    /// Brings a person to row 0, through their doses in order of time.
    fn catch_up(&mut self, model: &Model, person: u32, doses: &[Dose]) {
        let from = self.states.get(person);
        let mut stay = Stay { state: from, visit: self.visits.get(person), entered: None };
        let in_the_run = |step: i64| u32::try_from(step).unwrap_or(u32::MAX);
        for &Dose { step, number, .. } in doses {
            let Action::Vaccination(vaccine) = &model.interventions[number].action else {
                continue;
            };
            if step >= 0 {
                self.schedule_at(model, in_the_run(step), ActionKind::Protect, number, person);
                continue;
            }
            self.go_on_to(model, person, &mut stay, step);
            let is_alive = !model.disease.dead.has(stay.state);
            let effect = vaccine.draw_effect(self.key_of(model, number), person, stay.state);
            match (effect.filter(|_| is_alive), vaccine.to) {
                (Some(_), Some(state)) if state != stay.state => {
                    stay = Stay { state, visit: stay.visit + 1, entered: Some(step) };
                }
                (Some(days), None) => {
                    let end = step + i64::from(days) * i64::from(model.clock.per_day);
                    if end > 0 {
                        self.modifiers.protections[number].set(person, stay.state + 1);
                        self.schedule_at(model, in_the_run(end), ActionKind::Wane, number, person);
                    }
                }
                _ => {}
            }
        }
        self.go_on_to(model, person, &mut stay, 0);
        let Stay { state: to, visit, entered: Some(entered) } = stay else { return };
        if (from, to) == (0, 0) {
            return self.visits.set(person, visit);
        }
        let steps_ago = in_the_run(-entered);
        self.make_earlier_transition(model, Transition { person, visit, from, to }, steps_ago);
    }

    /// Takes a person through the stays that end by `step`.
    fn go_on_to(&self, model: &Model, person: u32, stay: &mut Stay, step: i64) {
        while let Some(entered) = stay.entered
            && let Some((steps, state)) = self.draw_stay(model, person, stay.visit, stay.state)
            && entered + i64::from(steps) <= step
        {
            *stay =
                Stay { state, visit: stay.visit + 1, entered: Some(entered + i64::from(steps)) };
        }
    }
}
