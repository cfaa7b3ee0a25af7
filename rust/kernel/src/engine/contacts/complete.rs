//! Everyone in contact with everyone.
//!
//! All the infectious together put one hazard on each susceptible, so a step costs at most one draw
//! a person, where drawing by source would cost one a pair.

use super::{ANY_SOURCE, Candidate, Contacts, Context, Scratch, Start};
use crate::random::Purpose;
use crate::{Control, Result};

/// People are drawn in blocks of up to 2 to this power, each with its own stream.
const BLOCK_SHIFT: u32 = 20;

#[derive(Debug, Clone, Default)]
pub(super) struct Complete {
    /// This step's hazard of infection for each susceptible state, and the highest of them.
    hazards: Vec<f64>,
    highest: f64,
}

impl Contacts for Complete {
    fn start(&mut self, start: Start) -> Result<()> {
        self.hazards.resize(start.model.disease.states.len(), 0.0);
        Ok(())
    }

    /// Each round covers one block of people.
    fn mix(
        &mut self,
        round: u32,
        _: &mut Scratch,
        context: &mut Context,
        _: usize,
        _: &Control,
    ) -> Result<bool> {
        if round == 0 {
            self.sum_hazards(context);
        }
        let (model, ids) = (context.model, context.model.ever_born(context.step - 1));
        // While candidates are few, one block covers everyone: seeding many would cost O(people).
        let shift = if f64::from(ids) * self.highest < f64::from(1 << BLOCK_SHIFT) {
            32
        } else {
            BLOCK_SHIFT
        };
        let first = u64::from(round) << shift;
        if self.highest == 0.0 || first >= ids.into() || !context.layer.is_open(context.step) {
            return Ok(false);
        }
        let (first, size) = (first as u32, (u64::from(ids) - first).min(1 << shift) as u32);
        let mut stream = context.key.stream(Purpose::Mixing, round, context.step, 0);
        // Each person has an exponential mark, and is infected if it is below their hazard.
        let mut expose = |target: u32, mark: f64| {
            let state = context.states.get(target);
            if !model.disease.susceptible.has(state) {
                return;
            }
            let mut hazard = self.hazards[usize::from(state)];
            if !context.fast_paths.people_are_alike {
                hazard *=
                    context.modifiers.susceptibility(model, (context.step, context.states), target)
                        * context.modifiers.of(model, target).isolation_factor(context.layer);
            }
            if mark < hazard {
                context.candidates.add(context.step, Candidate { source: ANY_SOURCE, target });
            }
        };
        if self.highest > 1.0 {
            (first..first + size).for_each(|target| expose(target, stream.exponential()));
            return Ok(true);
        }
        // Only the low marks are drawn, in rising order, so a higher hazard infects the same
        // people and more.
        let mut mark = stream.exponential() / f64::from(size);
        while mark < self.highest {
            expose(first + stream.below(size), mark);
            mark += stream.exponential() / f64::from(size);
        }
        Ok(true)
    }

    fn bytes(&self) -> usize {
        0
    }
}

impl Complete {
    fn sum_hazards(&mut self, context: &Context) {
        let disease = &context.model.disease;
        self.highest = 0.0;
        for target in disease.susceptible.iter().filter(|&state| context.counts[state] > 0) {
            let susceptibility = disease.states[target].susceptibility;
            let from = |source: usize| {
                let each = context.layer.rates[source].hazard_on(susceptibility);
                let sources = context.modifiers.effective_sources(context.layer, source);
                sources.unwrap_or(context.counts[source] as f64) * each
            };
            self.hazards[target] = disease.infectious.iter().map(from).sum();
            self.hazards[target] *= context.modifiers.factors[context.via.layer];
            self.highest = self.highest.max(self.hazards[target]);
        }
    }
}
