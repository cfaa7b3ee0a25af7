//! Who is infected in a step.
//!
//! Each layer's contacts propose candidates at the highest chance that can apply. Whatever lowers a
//! chance (a state, a stratum, a vaccine, isolation or a factor) thins the candidates here.

use super::calendar::CHUNK;
use super::contacts::{ANY_SOURCE, Candidate, ChannelId, keep_in_front};
use super::modifiers::PersonModifiers;
use super::people::JUST_INFECTED;
use super::{Infection, Message, Run, RunState};
use crate::model::Model;
use crate::model::contact::Contact;
use crate::model::layer::Mixing;
use crate::random::{LANES, Purpose};
use crate::{Result, Weight};

/// A candidate with all that is needed to decide it, wherever its source is.
#[derive(Clone, Copy)]
struct RemoteCandidate {
    candidate: Candidate,
    via: ChannelId,
    /// These are None where the source is in the same part of the run, and can be looked up.
    source: Option<PersonModifiers>,
    contact: Option<Contact>,
}

impl RemoteCandidate {
    fn pack(
        Candidate { source, target }: Candidate,
        via: ChannelId,
        own: PersonModifiers,
    ) -> Message {
        let flags = via.channel as u32 | u32::from(own.is_isolated) << 1;
        [source, target, u32::from(own.stratum) << 16 | flags << 8 | via.layer as u32]
    }

    #[inline(always)]
    fn unpack([source, target, rest]: Message) -> Self {
        let via = ChannelId { layer: rest as usize & 0xff, channel: rest as usize >> 8 & 1 };
        let own = PersonModifiers { stratum: (rest >> 16) as u16, is_isolated: rest >> 9 & 1 == 1 };
        Self { candidate: Candidate { source, target }, via, source: Some(own), contact: None }
    }

    /// In a model that reads contacts, this second message follows each candidate's own.
    fn pack_contact(Contact { chance, weight }: Contact) -> Message {
        [(chance.to_bits() >> 32) as u32, chance.to_bits() as u32, weight.to_bits()]
    }

    fn unpack_with_contact([own, [high, low, weight]]: [Message; 2]) -> Self {
        let chance = f64::from_bits(u64::from(high) << 32 | u64::from(low));
        Self {
            contact: Some(Contact { chance, weight: Weight::from_bits(weight) }),
            ..Self::unpack(own)
        }
    }
}

impl Run<'_> {
    /// Fills `newly_infected` with the people whom their contacts infect in this step.
    #[inline(always)]
    pub(super) fn transmit<const LEAN: bool>(&mut self) -> Result<()> {
        if LEAN {
            self.transmit_via::<LEAN>(ChannelId::default())?;
        }
        for (layer, own) in self.model.layers.iter().enumerate().take_while(|_| !LEAN) {
            for channel in 0..own.channels() {
                self.transmit_via::<LEAN>(ChannelId { layer, channel })?;
            }
        }
        if self.work.partition.is_split() {
            self.resolve_remote_candidates::<LEAN>()?;
        }
        if !LEAN && self.state.log.as_ref().is_some_and(|log| !log.successes.is_empty()) {
            self.state.choose_infectors(self.model, &mut self.work.newly_infected);
            self.check_memory()?;
        }
        Ok(())
    }

    /// Candidates are resolved after each handful of sources, so that this step's can't pile up.
    #[inline(always)]
    fn transmit_via<const LEAN: bool>(&mut self, via: ChannelId) -> Result<()> {
        let (model, step, layer) = (self.model, self.state.step, &self.model.layers[via.layer]);
        let handful = if layer.mean_degree > 1000.0 { CHUNK } else { LANES };
        while self.state.channel(via).sources.take(step, &mut self.work.due_sources, handful) {
            let (contacts, mut context) = self.state.contacts(model, via);
            contacts.spread(&self.work.due_sources, &mut self.work.for_contacts, &mut context);
            // A short handful can't have added much.
            if self.work.due_sources.len() >= CHUNK {
                self.resolve_candidates::<LEAN>(via)?;
                self.check_memory()?;
            }
        }
        for round in (0..).take_while(|_| !layer.has_edges) {
            let (contacts, mut context) = self.state.contacts(model, via);
            let (scratch, threads) = (&mut self.work.for_contacts, self.work.options.threads);
            if !contacts.mix(round, scratch, &mut context, threads, self.control)? {
                break;
            }
            self.resolve_candidates::<LEAN>(via)?;
            self.check_memory()?;
        }
        if self.state.channel(via).candidates.has(step) {
            self.resolve_candidates::<LEAN>(via)?;
        }
        Ok(())
    }

    /// Decides a channel's candidates of this step. A split run posts them to their targets' parts.
    fn resolve_candidates<const LEAN: bool>(&mut self, via: ChannelId) -> Result<()> {
        let (model, state, work) = (self.model, &mut *self.state, &mut *self.work);
        let (via, step) = (if LEAN { ChannelId::default() } else { via }, state.step);
        let is_open = model.layers[via.layer].is_open(step);
        while state.channel(via).candidates.take(step, &mut work.due_candidates, LANES) {
            self.control.check()?;
            if is_open && work.partition.is_split() {
                let reads_contacts = !LEAN && model.reads_contacts();
                for &one in &work.due_candidates {
                    let own = if LEAN {
                        Default::default()
                    } else {
                        state.modifiers.of(model, one.source)
                    };
                    work.partition.post(one.target, RemoteCandidate::pack(one, via, own));
                    if reads_contacts {
                        let contact = state.contact(model, via.layer, one);
                        work.partition.post(one.target, RemoteCandidate::pack_contact(contact));
                    }
                }
            } else if is_open {
                let local =
                    |candidate| RemoteCandidate { candidate, via, source: None, contact: None };
                state.resolve::<LEAN, _>(
                    model,
                    &mut work.due_candidates,
                    local,
                    &mut work.newly_infected,
                );
            }
        }
        Ok(())
    }

    /// Decides the candidates that all the parts have posted to this one.
    #[inline(never)]
    fn resolve_remote_candidates<const LEAN: bool>(&mut self) -> Result<()> {
        let (work, unpack) = (&mut *self.work, RemoteCandidate::unpack);
        work.partition.deliver(&mut work.remote_candidates)?;
        for some in work.remote_candidates.chunks_mut(LANES) {
            self.control.check()?;
            let (model, infected) = (self.model, &mut work.newly_infected);
            if !LEAN && model.reads_contacts() {
                let (pairs, unpack) =
                    (some.as_chunks_mut().0, RemoteCandidate::unpack_with_contact);
                self.state.resolve::<false, _>(model, pairs, unpack, infected);
            } else {
                self.state.resolve::<LEAN, _>(model, some, unpack, infected);
            }
        }
        Ok(())
    }
}

impl RunState {
    /// Decides a handful of candidates, which `read` takes out of whatever form they are kept in.
    #[inline(never)]
    fn resolve<const LEAN: bool, T: Copy>(
        &mut self,
        model: &Model,
        mut due: &mut [T],
        read: impl Fn(T) -> RemoteCandidate,
        infected: &mut Vec<(u32, u8)>,
    ) {
        let (first, susceptible) = (self.block.first, model.disease.susceptible);
        let place = |one: T| (read(one).candidate.target - first) as usize;
        self.states.prefetch(due.iter().map(|&one| read(one).candidate.target));
        if let Some(states) = self.states.dense_mut() {
            if LEAN && self.fast_paths.sure_infection {
                // This loop has no branch, so its reads of the states overlap.
                let mut count = infected.len();
                infected.resize(count + due.len(), (0, 0));
                let slots = &mut infected[..];
                for &one in &*due {
                    let state = &mut states[place(one)];
                    let is_susceptible = *state == 0;
                    *state |= JUST_INFECTED * u8::from(is_susceptible);
                    slots[count].0 = read(one).candidate.target;
                    count += usize::from(is_susceptible);
                }
                return infected.truncate(count);
            }
            // Many targets are immune, and dropping them first spares a branch on each.
            due = keep_in_front(due, |one| {
                states.get(place(one)).is_none_or(|&s| susceptible.has(s))
            });
        }
        for &one in &*due {
            self.try_to_infect::<LEAN>(model, read(one), infected);
        }
    }

    /// Marks the target as infected, if they are alive and susceptible and nothing spares them.
    #[inline(always)]
    fn try_to_infect<const LEAN: bool>(
        &mut self,
        model: &Model,
        RemoteCandidate { candidate, via, source: known, contact }: RemoteCandidate,
        infected: &mut Vec<(u32, u8)>,
    ) {
        let (Candidate { source, target }, number) = (candidate, if LEAN { 0 } else { via.layer });
        let (disease, step, state) = (&model.disease, self.step, self.states.get(target));
        if !disease.susceptible.has(state)
            || target >= model.ever_born(step - 1)
            || self.lifespans.death_in::<LEAN>(model, target) <= step
        {
            return;
        }
        let luck = |channel: usize| {
            let key = self.layers[number].channels[channel].key;
            key.stream(Purpose::Thinning, target, source, step).uniform()
        };
        let (layer, mut factor) = (&model.layers[number], 1.0);
        let contact = || contact.unwrap_or_else(|| self.contact(model, number, candidate));
        let mut kept = disease.states[usize::from(state)].susceptibility;
        if !LEAN && let Some(risk) = layer.risk {
            kept *= risk.of(self.layers[number].network_key, source, target);
        }
        if !LEAN && !self.fast_paths.no_modifiers && source != ANY_SOURCE {
            let modifiers = &self.modifiers;
            let source = known.unwrap_or_else(|| modifiers.of(model, source));
            factor = modifiers.factors[number];
            kept *= factor.min(1.0)
                * modifiers.susceptibility(model, target)
                * source.infectiousness(model)
                * source.isolation_factor(layer)
                * modifiers.of(model, target).isolation_factor(layer);
            // A candidate of the second channel counts only as far as transmission is now raised.
            let is_beyond_the_rise = || match layer.weighs_rises && factor < layer.later_rise {
                true => luck(1) >= contact().share_of_ceiling(layer, factor),
                false => luck(1) * (layer.later_rise - 1.0) >= factor - 1.0,
            };
            if via.channel > 0 && (factor <= 1.0 || is_beyond_the_rise()) {
                return;
            }
        }
        // Both channels toss the same coin here, so that two candidates are still one chance.
        if kept < 1.0 && source != ANY_SOURCE {
            let luck = luck(0);
            // Over several steps a day, a lowering keeps still fewer than its share of them.
            let is_daily = !LEAN && layer.steps_to_lower > 1;
            if luck >= kept || (is_daily && luck >= contact().share_of_step(layer, factor, kept)) {
                return;
            }
        }
        match &mut self.log {
            Some(log) if !LEAN => {
                log.successes.push(Infection { step, target, source, layer: number as u8 })
            }
            _ => self.mark_infected(target, state, infected),
        }
    }

    /// The contact on which a candidate of this step came up. Its source must be in this part.
    #[inline(never)]
    fn contact(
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

    /// Adds a person in `state` to the newly infected, whom nothing else can infect in this step.
    #[inline(always)]
    pub(super) fn mark_infected(&mut self, person: u32, state: u8, infected: &mut Vec<(u32, u8)>) {
        self.states.set(person, JUST_INFECTED);
        infected.push((person, state));
    }
}
