//! Which of a step's candidates infect. Whatever lowers a chance thins them here.

use super::{Engine, Infection};
use crate::contacts::{Candidate, THE_CROWD, sift};
use crate::model::Model;
use crate::people::STRUCK;
use crate::random::{LANES, Purpose};
use crate::split::Letter;
use crate::standing::{Bearing, Standing};
use crate::{Control, Result};
use std::mem::take;

/// A layer's number, and one of its channels.
type Way = (usize, usize);

fn letter(candidate: Candidate, (layer, channel): Way, source: Bearing) -> Letter {
    let marks = [layer as u8, channel as u8 | u8::from(source.is_isolated) << 1];
    let rest = u32::from(source.class) << 16 | u32::from(u16::from_le_bytes(marks));
    [candidate.source, candidate.target, rest]
}

fn opened([source, target, rest]: Letter) -> (Candidate, Way, Bearing) {
    let way = (rest as usize & 0xff, rest as usize >> 8 & 1);
    let bearing = Bearing { class: (rest >> 16) as u16, is_isolated: rest >> 9 & 1 == 1 };
    (Candidate { source, target }, way, bearing)
}

impl Engine {
    /// Judges a channel's candidates, or in a split run posts them to be judged.
    pub(super) fn judge<const LEAN: bool>(
        &mut self,
        model: &Model,
        layer: usize,
        channel: usize,
        control: &Control,
    ) -> Result<()> {
        let way @ (layer, channel) = if LEAN { (0, 0) } else { (layer, channel) };
        let (is_open, mut due) = (model.layers[layer].is_open(self.step), take(&mut self.due.2));
        while self.layers[layer].channels[channel].candidates.take(self.step, &mut due, LANES) {
            control.check()?;
            if !is_open {
                continue;
            }
            if self.part.is_split() {
                for &one in &due {
                    let source =
                        if LEAN { Bearing::default() } else { self.standing.of(model, one.source) };
                    self.part.post(one.target, letter(one, way, source));
                }
                continue;
            }
            self.people.fetch(due.iter().map(|one| one.target));
            if !(LEAN && self.strike_all(model, due.iter().map(|one| one.target))) {
                for &one in self.sift(model, &mut due, |one| one.target) {
                    self.weigh::<LEAN>(model, one, way, |all| all.of(model, one.source));
                }
            }
        }
        self.due.2 = due;
        Ok(())
    }

    /// The candidates of all the parts whose targets are in this one.
    #[inline(never)]
    pub(super) fn judge_posted<const LEAN: bool>(
        &mut self,
        model: &Model,
        control: &Control,
    ) -> Result<()> {
        let mut letters = take(&mut self.letters);
        self.part.deliver(&mut letters)?;
        for some in letters.chunks_mut(LANES) {
            control.check()?;
            let targets = some.iter().map(|&letter| opened(letter).0.target);
            self.people.fetch(targets.clone());
            if LEAN && self.strike_all(model, targets) {
                continue;
            }
            for &letter in self.sift(model, some, |letter| opened(letter).0.target) {
                let (candidate, way, source) = opened(letter);
                self.weigh::<LEAN>(model, candidate, if LEAN { (0, 0) } else { way }, |_| source);
            }
        }
        self.letters = letters;
        Ok(())
    }

    /// Where a candidate fails only on someone outside the first state, this does the work of `sift`
    /// and `weigh` in one pass without a branch. Elsewhere it does nothing, and returns false.
    #[inline(always)]
    fn strike_all(&mut self, model: &Model, targets: impl ExactSizeIterator<Item = u32>) -> bool {
        let is_sure = model.disease.is_chain && model.disease.states[0].susceptibility == 1.0;
        let (first, before) = (self.part.block.first, self.struck.len());
        let Some(states) = self.people.all_mut().filter(|_| is_sure && model.schedule.is_none())
        else {
            return false;
        };
        self.struck.resize(before + targets.len(), (0, 0));
        let (struck, mut count) = (&mut self.struck[before..], 0);
        for target in targets {
            let state = &mut states[(target - first) as usize];
            let is_open = *state == 0;
            *state |= STRUCK * u8::from(is_open);
            struck[count].0 = target;
            count += usize::from(is_open);
        }
        self.struck.truncate(before + count);
        true
    }

    /// Many targets are immune, so this comes first.
    #[inline(always)]
    fn sift<'a, T: Copy>(&self, model: &Model, due: &'a mut [T], target: fn(T) -> u32) -> &'a [T] {
        let (susceptible, first) = (model.disease.susceptible, self.part.block.first);
        match self.people.all() {
            Some(states) => sift(due, |one| {
                states.get((target(one) - first) as usize).is_none_or(|&own| susceptible.has(own))
            }),
            None => due,
        }
    }

    /// Marks the target, if they are there, susceptible and not spared.
    #[inline(always)]
    fn weigh<const LEAN: bool>(
        &mut self,
        model: &Model,
        Candidate { source, target }: Candidate,
        (layer, channel): Way,
        of_source: impl FnOnce(&Standing) -> Bearing,
    ) {
        let (disease, step, state) = (&model.disease, self.step, self.people.state(target));
        let born = model.schedule.as_ref().map_or(model.size, |schedule| schedule.ever(step - 1));
        if !disease.susceptible.has(state)
            || target >= born
            || self.lifespans.death_in::<LEAN>(model, target) <= step
        {
            return;
        }
        let luck = |channel: usize| {
            let key = self.layers[layer].channels[channel].key;
            key.stream(Purpose::Thinning, target, source, step).uniform()
        };
        let mut kept = disease.states[usize::from(state)].susceptibility;
        if !LEAN && let Some(risk) = model.layers[layer].risk {
            kept *= risk.of(self.layers[layer].network_key, source, target);
        }
        if !LEAN && !model.is_plain && source != THE_CROWD {
            let (standing, factor) = (&self.standing, self.standing.factors[layer]);
            let source = of_source(standing);
            kept *= factor.min(1.0)
                * standing.susceptibility(model, target)
                * source.infectiousness(model)
                * source.openness(model, layer)
                * standing.of(model, target).openness(model, layer);
            // A further candidate counts as far as transmission is now raised.
            if channel > 0 && luck(channel) * (model.layers[layer].boost - 1.0) >= factor - 1.0 {
                return;
            }
        }
        // Both channels toss the same coin here, so that two candidates are still one chance.
        if kept < 1.0 && source != THE_CROWD && luck(0) >= kept {
            return;
        }
        if let (false, Some(log)) = (LEAN, &mut self.log) {
            log.hits.push(Infection { step, target, source, layer: layer as u8 });
        } else {
            self.people.set_state(target, STRUCK);
            self.struck.push((target, state));
        }
    }
}
