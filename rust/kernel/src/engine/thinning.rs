//! Thinning: whatever lowers a chance (a state, a stratum, a vaccine, isolation or the day's
//! factor) keeps each candidate with that share, by a coin of the candidate's own.

use super::RunState;
use super::contacts::{Candidate, ChannelId};
use super::modifiers::PersonModifiers;
use super::transmission::RemoteCandidate;
use crate::model::Model;
use crate::model::contact::Contact;
use crate::model::layer::Mixing;
use crate::random::{LANES, NO_WORDS, Places, Purpose, Streams, Words, uniform_of};

/// The candidates of one lot whose targets can be infected, field by field.
#[derive(Debug)]
pub(super) struct Buffers {
    /// Each one's place in the lot, and the share with which it is kept.
    places: [u8; LANES],
    shares: [f64; LANES],
    sources: Words,
    targets: Words,
    streams: Streams,
    outputs: [Words; 2],
    kept: [Candidate; LANES],
}

impl Default for Buffers {
    fn default() -> Self {
        let (streams, kept) = (Streams::default(), [Candidate::default(); LANES]);
        let (sources, targets, outputs) = (NO_WORDS, NO_WORDS, [NO_WORDS; 2]);
        Self { places: [0; LANES], shares: [0.0; LANES], sources, targets, streams, outputs, kept }
    }
}

impl RunState {
    /// Whether a channel's candidates can fail in this step on someone who is susceptible. Those of
    /// a complete layer already allow for everything.
    #[inline(always)]
    pub(super) fn may_thin(&self, model: &Model, via: ChannelId) -> bool {
        let layer = &model.layers[via.layer];
        let is_lowered = self.modifiers.factors[via.layer] < 1.0 || layer.risk.is_some();
        let differ = !self.fast_paths.people_are_alike || model.disease.has_partial_immunity;
        (is_lowered || differ || (via.channel > 0 && !layer.is_raised_daily))
            && !matches!(layer.mixing, Mixing::Complete)
    }

    /// Of a lot of `count` candidates, those whose targets are alive and that are not thinned out.
    #[inline(always)]
    pub(super) fn thin<'a>(
        &mut self,
        model: &Model,
        via: ChannelId,
        (count, read): (usize, impl Fn(usize) -> RemoteCandidate),
        buffers: &'a mut Buffers,
    ) -> &'a [Candidate] {
        let (first, susceptible, mut len) = (self.block.first, model.disease.susceptible, 0);
        let is_open = |states: &[u8], at: usize| {
            let place = (read(at).candidate.target - first) as usize;
            states.get(place).is_none_or(|&own| susceptible.has(own))
        };
        let open = match self.states.dense() {
            Some(states) => Places::passing(count, |at| is_open(states, at)),
            None => Places::passing(count, |_| true),
        };
        let is_checked = model.has_lifespans || via.channel > 0;
        open.each(|at| {
            let (Candidate { source, target }, place) = (read(at).candidate, len % LANES);
            (buffers.places[place], buffers.sources[place]) = (at as u8, source);
            buffers.targets[place] = target;
            len += usize::from(!is_checked || self.counts(model, via, read(at)));
        });
        let Buffers { places, shares, sources, targets, streams, outputs, kept } = buffers;
        let (len, layer, [first, second]) = (len.min(LANES), &model.layers[via.layer], outputs);
        let (shares, one) = (&mut shares[..len], |at: usize| read(places[at].into()));
        self.find_shares(model, via.layer, (sources, targets), |at| one(at).source, shares);
        if shares.iter().fold(false, |any, &share| any | ((share > 0.0) & (share < 1.0))) {
            // Both channels toss the same coin here, so that two candidates are still one chance.
            first[..len].fill(self.step);
            let key = self.layers[via.layer].channels[0].key;
            streams.start_for(key, Purpose::Thinning, [targets, sources, first], len);
            streams.next(first);
            streams.next(second);
        }
        // Any luck will do for a share of 0 or 1, and so may be left from an earlier lot.
        let luck = |at: usize| uniform_of(first[at], second[at]);
        for at in (0..len).take_while(|_| layer.steps_to_lower > 1) {
            // Over several steps a day, a lowering keeps still fewer than its share of them.
            if luck(at) < shares[at] && shares[at] < 1.0 {
                let (contact, factor) =
                    (self.contact_of(model, via, one(at)), self.modifiers.factors[via.layer]);
                shares[at] = contact.share_of_step(layer, factor, shares[at]);
            }
        }
        let mut count = 0;
        for (at, &share) in shares.iter().enumerate() {
            kept[count % LANES] = Candidate { source: sources[at], target: targets[at] };
            count += usize::from(luck(at) < share);
        }
        &kept[..count]
    }

    /// Of up to `LANES` candidates that nothing thins, those whose targets are alive.
    #[inline(always)]
    pub(super) fn living<'a>(
        &mut self,
        model: &Model,
        due: impl Iterator<Item = Candidate>,
        Buffers { kept, .. }: &'a mut Buffers,
    ) -> &'a [Candidate] {
        let mut count = 0;
        for one in due {
            kept[count % LANES] = one;
            count += usize::from(self.is_alive(model, one.target));
        }
        &kept[..count]
    }

    /// Whether a person was born by the previous row, and does not die of other causes by this one.
    #[inline(always)]
    fn is_alive(&mut self, model: &Model, person: u32) -> bool {
        person < model.ever_born(self.step - 1) && self.lifespans.death(model, person) > self.step
    }

    /// Whether a candidate's target is alive; and for the second channel, whether transmission is
    /// now raised far enough for the candidate.
    #[inline(always)]
    fn counts(&mut self, model: &Model, via: ChannelId, one: RemoteCandidate) -> bool {
        let (Candidate { source, target }, step) = (one.candidate, self.step);
        if !self.is_alive(model, target) {
            return false;
        }
        let (layer, factor) = (&model.layers[via.layer], self.modifiers.factors[via.layer]);
        let key = self.layers[via.layer].channels[1].key;
        let luck = || key.stream(Purpose::Thinning, target, source, step).uniform();
        match layer.weighs_rises && factor < layer.later_rise {
            _ if via.channel == 0 || layer.is_raised_daily => true,
            _ if factor <= 1.0 => false,
            true => luck() < self.contact_of(model, via, one).share_of_ceiling(layer, factor),
            false => luck() * (layer.later_rise - 1.0) < factor - 1.0,
        }
    }

    /// Works out the share of each candidate that is kept. `known` has the modifiers of a source
    /// who is in another part of the run.
    #[inline(always)]
    fn find_shares(
        &self,
        model: &Model,
        number: usize,
        (sources, targets): (&Words, &Words),
        known: impl Fn(usize) -> Option<PersonModifiers>,
        shares: &mut [f64],
    ) {
        let (layer, modifiers) = (&model.layers[number], &self.modifiers);
        let factor = modifiers.factors[number].min(1.0);
        if self.fast_paths.people_are_alike {
            shares.fill(factor);
        } else {
            modifiers.susceptibilities(model, (self.step, &self.states), targets, shares);
            shares.iter_mut().for_each(|share| *share *= factor);
        }
        if model.tells_sources_apart() {
            for (&source, &target) in sources.iter().zip(targets).take(shares.len()) {
                modifiers.isolations.prefetch(source);
                modifiers.isolations.prefetch(target);
            }
            for (at, share) in shares.iter_mut().enumerate() {
                let source = known(at).unwrap_or_else(|| modifiers.of(model, sources[at]));
                *share = *share
                    * source.infectiousness(model)
                    * source.isolation_factor(layer)
                    * modifiers.of(model, targets[at]).isolation_factor(layer);
            }
        }
        if model.disease.has_partial_immunity || layer.risk.is_some() {
            let key = self.layers[number].network_key;
            for ((share, &source), &target) in shares.iter_mut().zip(sources).zip(targets) {
                let state = model.disease.states.get(usize::from(self.states.get(target)));
                let risk = layer.risk.map_or(1.0, |risk| risk.of(key, source, target));
                *share *= state.map_or(0.0, |state| state.susceptibility) * risk;
            }
        }
    }

    fn contact_of(&self, model: &Model, via: ChannelId, one: RemoteCandidate) -> Contact {
        one.contact.unwrap_or_else(|| self.contact(model, via.layer, one.candidate))
    }

    /// The contact on which a candidate of this step came up. Its source must be in this part.
    #[inline(never)]
    pub(super) fn contact(
        &self,
        model: &Model,
        layer: usize,
        Candidate { source, target }: Candidate,
    ) -> Contact {
        let state = &model.disease.states[usize::from(self.states.get(source))];
        let steps = if model.per_stay { self.modifiers.stays.get(source) } else { 1 };
        let weight = match &model.layers[layer].mixing {
            Mixing::Given { network, .. } if !network.is_plain() => {
                network.weight_between(source, target, model.clock.day(self.step) - 1)
            }
            _ => None,
        };
        Contact { chance: state.chance / f64::from(steps), weight: weight.unwrap_or(1.0) }
    }
}
