//! Which of a step's candidates infect. Whatever lowers a chance thins them here.

use super::{Engine, Infection};
use crate::contacts::{Candidate, THE_CROWD};
use crate::model::Model;
use crate::people::STRUCK;
use crate::random::Purpose;
use crate::{Control, Result};

impl Engine {
    /// Marks the targets of a channel's candidates who are there, susceptible and not spared.
    pub(super) fn judge<const LEAN: bool>(
        &mut self,
        model: &Model,
        layer: usize,
        channel: usize,
        control: &Control,
    ) -> Result<()> {
        let (disease, step) = (&model.disease, self.step);
        let (layer, channel) = if LEAN { (0, 0) } else { (layer, channel) };
        let born = model.schedule.as_ref().map_or(model.size, |schedule| schedule.ever(step - 1));
        let (own, given) = (&mut self.layers[layer], &model.layers[layer]);
        let (key, factor) =
            (own.channels[0].key, self.standing.factors.get(layer).copied().unwrap_or(1.0));
        let (is_open, channel_key) = (given.is_open(step), own.channels[channel].key);
        while own.channels[channel].candidates.take(step, &mut self.due.2) {
            if !is_open {
                continue;
            }
            // Many targets are immune. Sifting them out without a branch lets the reads overlap.
            let (due, mut open) = (&mut self.due.2[..], 0);
            for place in 0..due.len() {
                due[open] = due[place];
                open += usize::from(disease.susceptible.has(self.people.state(due[open].target)));
            }
            for &Candidate { source, target } in &due[..open] {
                let state = self.people.state(target);
                if !disease.susceptible.has(state)
                    || target >= born
                    || self.lifespans.death_in::<LEAN>(model, target) <= step
                {
                    continue;
                }
                let mut kept = disease.states[usize::from(state)].susceptibility;
                if let (false, Some(risk)) = (LEAN, given.risk) {
                    kept *= risk.of(own.network_key, source, target);
                }
                if !LEAN && !model.is_plain && source != THE_CROWD {
                    let standing = &self.standing;
                    kept *= factor.min(1.0)
                        * standing.susceptibility(model, target)
                        * standing.infectiousness(model, source)
                        * standing.openness(model, layer, source)
                        * standing.openness(model, layer, target);
                    // A further candidate counts as far as transmission is now raised.
                    let luck =
                        || channel_key.stream(Purpose::Thinning, target, source, step).uniform();
                    if channel > 0 && luck() * (given.boost - 1.0) >= factor - 1.0 {
                        continue;
                    }
                }
                // Both channels toss the same coin here, so that two candidates are still one chance.
                let luck = || key.stream(Purpose::Thinning, target, source, step).uniform();
                if kept < 1.0 && source != THE_CROWD && luck() >= kept {
                    continue;
                }
                if let (false, Some(log)) = (LEAN, &mut self.log) {
                    log.hits.push(Infection { step, target, source, layer: layer as u8 });
                } else {
                    self.people.set_state(target, STRUCK);
                    self.struck.push((target, state));
                }
            }
            control.check()?;
        }
        Ok(())
    }
}
