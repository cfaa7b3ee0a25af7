//! Everyone in contact with everyone.
//!
//! All the infectious together put one hazard on each susceptible, so a step costs at most one draw
//! a person, where drawing by source would cost one a pair.

use super::{Candidate, Contacts, Context, Start, THE_CROWD};
use crate::Result;
use crate::random::{Purpose, hazard};

/// People are drawn in blocks of up to 2 to this power, each with its own stream.
const BLOCK_SHIFT: u32 = 20;

#[derive(Debug, Default)]
pub(super) struct Complete {
    /// By susceptible state: this step's hazard of infection.
    hazards: Vec<f64>,
    highest: f64,
}

impl Contacts for Complete {
    fn start(&mut self, start: Start) -> Result<()> {
        self.hazards.resize(start.model.disease.states.len(), 0.0);
        Ok(())
    }

    fn mix(&mut self, part: u32, context: &mut Context) -> bool {
        if part == 0 {
            self.weigh(context);
        }
        let model = context.model;
        let ids = model.schedule.as_ref().map_or(model.size, |s| s.ever(context.step - 1));
        // While candidates are few, one block covers everyone: seeding many would cost O(people).
        let shift = if f64::from(ids) * self.highest < f64::from(1 << BLOCK_SHIFT) {
            32
        } else {
            BLOCK_SHIFT
        };
        let first = u64::from(part) << shift;
        if self.highest == 0.0 || first >= ids.into() {
            return false;
        }
        let (first, size) = (first as u32, (u64::from(ids) - first).min(1 << shift) as u32);
        let mut stream = context.key.stream(Purpose::Mixing, part, context.step, 0);
        // Each person has an exponential mark, and is infected if it is below their hazard.
        let mut strike = |target: u32, mark: f64| {
            let state = context.people.state(target);
            if !model.disease.susceptible.has(state) {
                return;
            }
            let mut hazard = self.hazards[usize::from(state)];
            if !model.is_plain {
                hazard *= context.standing.susceptibility(model, target)
                    * context.standing.of(model, target).openness(model, context.number);
            }
            if mark < hazard {
                context.candidates.add(context.step, Candidate { source: THE_CROWD, target });
            }
        };
        if self.highest > 1.0 {
            (first..first + size).for_each(|target| strike(target, stream.exponential()));
            return true;
        }
        // The low marks, in rising order: so a higher hazard infects the same people, and more.
        let mut mark = stream.exponential() / f64::from(size);
        while mark < self.highest {
            strike(first + stream.below(size), mark);
            mark += stream.exponential() / f64::from(size);
        }
        true
    }

    fn bytes(&self) -> usize {
        0
    }
}

impl Complete {
    fn weigh(&mut self, context: &Context) {
        let disease = &context.model.disease;
        self.highest = 0.0;
        for target in disease.susceptible.iter().filter(|&state| context.counts[state] > 0) {
            let susceptibility = disease.states[target].susceptibility;
            let from = |source: usize| {
                let rate = context.layer.rates[source];
                let each = if susceptibility < 1.0 {
                    hazard(rate.chance * susceptibility)
                } else {
                    rate.hazard
                };
                let crowd = context.standing.crowd(context.model, context.number, source);
                crowd.unwrap_or(context.counts[source] as f64) * each
            };
            self.hazards[target] = disease.infectious.iter().map(from).sum();
            self.hazards[target] *= context.standing.factors.get(context.number).unwrap_or(&1.0);
            self.highest = self.highest.max(self.hazards[target]);
        }
    }
}
