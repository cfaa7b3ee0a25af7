//! Who is infected in a step.
//!
//! Each layer's contacts propose candidates at the highest chance that can apply. In its step, a
//! candidate infects if its target is susceptible and it is not thinned out (`thinning.rs`).

use super::calendar::CHUNK;
use super::contacts::{Candidate, ChannelId};
use super::modifiers::PersonModifiers;
use super::people::JUST_INFECTED;
use super::thinning::Buffers;
use super::{Infection, Message, Run, RunState};
use crate::model::Model;
use crate::model::contact::Contact;
use crate::random::LANES;
use crate::{Result, Weight};

/// A candidate with all that is needed to decide it, wherever its source is.
#[derive(Clone, Copy)]
pub(super) struct RemoteCandidate {
    pub candidate: Candidate,
    /// These are None where the source is in the same part of the run, and can be looked up.
    pub source: Option<PersonModifiers>,
    pub contact: Option<Contact>,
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
    fn via([.., rest]: Message) -> ChannelId {
        ChannelId { layer: rest as usize & 0xff, channel: rest as usize >> 8 & 1 }
    }

    #[inline(always)]
    fn unpack([source, target, rest]: Message) -> Self {
        let own = PersonModifiers { stratum: (rest >> 16) as u16, is_isolated: rest >> 9 & 1 == 1 };
        Self { candidate: Candidate { source, target }, source: Some(own), contact: None }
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
    pub(super) fn transmit(&mut self) -> Result<()> {
        for (layer, own) in self.model.layers.iter().enumerate() {
            let (step, [first, _]) = (self.state.step, &self.state.layers[layer].channels);
            if !own.has_edges || first.candidates.has(step) || first.sources.has(step) {
                self.transmit_via(ChannelId { layer, channel: 0 })?;
            }
            if own.channels() > 1 {
                self.transmit_via(ChannelId { layer, channel: 1 })?;
            }
        }
        if self.work.partition.is_split() {
            self.resolve_remote_candidates()?;
        }
        if self.state.log.as_ref().is_some_and(|log| !log.successes.is_empty()) {
            self.state.choose_infectors(self.model, &mut self.work.newly_infected);
            self.check_memory()?;
        }
        Ok(())
    }

    /// Candidates are resolved after each handful of sources, so that this step's can't pile up.
    #[inline(never)]
    fn transmit_via(&mut self, via: ChannelId) -> Result<()> {
        let (model, step, layer) = (self.model, self.state.step, &self.model.layers[via.layer]);
        let handful = if layer.mean_degree > 1000.0 { CHUNK } else { LANES };
        while self.state.channel(via).sources.take(step, &mut self.work.due_sources, handful) {
            let is_daily = via.channel == 1 && layer.is_raised_daily;
            if is_daily {
                self.state.cut_to_today(model, via, &mut self.work.due_sources);
                if self.work.due_sources.is_empty() {
                    continue;
                }
                self.state.raised_rates(model, via.layer, &mut self.work.raised_rates);
            }
            let (contacts, mut context) = self.state.contacts(model, via);
            if is_daily {
                context.raise(&self.work.raised_rates);
            }
            let (due, gathered) =
                (&self.work.due_sources, self.work.gathered.get_or_insert_default());
            let mut states = due.iter().fold(0u64, |bits, one| bits | 1 << one.state);
            while states != 0 {
                let state = states.trailing_zeros() as u8;
                let sources =
                    gathered.lot(state, due.iter().copied().filter(|one| one.state == state));
                contacts.spread(&sources, &mut self.work.for_contacts, &mut context);
                states &= states - 1;
            }
            // A short handful can't have added much.
            if self.work.due_sources.len() >= CHUNK {
                self.resolve_so_far(via)?;
            }
        }
        for round in (0..).take_while(|_| !layer.has_edges) {
            let (contacts, mut context) = self.state.contacts(model, via);
            let (scratch, threads) = (&mut self.work.for_contacts, self.work.options.threads);
            if !contacts.mix(round, scratch, &mut context, threads, self.control)? {
                break;
            }
            self.resolve_so_far(via)?;
        }
        self.resolve_candidates(via)
    }

    #[inline(never)]
    fn resolve_so_far(&mut self, via: ChannelId) -> Result<()> {
        self.resolve_candidates(via).and_then(|()| self.check_memory())
    }

    /// Decides a channel's candidates of this step. A split run posts them to their targets' parts.
    #[inline(always)]
    fn resolve_candidates(&mut self, via: ChannelId) -> Result<()> {
        let (model, state, work) = (self.model, &mut *self.state, &mut *self.work);
        let step = state.step;
        let is_open = model.layers[via.layer].is_open(step);
        while state.channel(via).candidates.take(step, &mut work.due_candidates, LANES) {
            self.control.check()?;
            if is_open && work.partition.is_split() {
                let reads_contacts = model.reads_contacts();
                for &one in &work.due_candidates {
                    let own = state.modifiers.of(model, one.source);
                    work.partition.post(one.target, RemoteCandidate::pack(one, via, own));
                    if reads_contacts {
                        let contact = state.contact(model, via.layer, one);
                        work.partition.post(one.target, RemoteCandidate::pack_contact(contact));
                    }
                }
            } else if is_open {
                let local = |candidate| RemoteCandidate { candidate, source: None, contact: None };
                let (due, buffers) = (&work.due_candidates, &mut work.for_thinning);
                state.resolve(model, via, (due, local), buffers, &mut work.newly_infected);
            }
        }
        Ok(())
    }

    /// Decides the candidates that all the parts have posted to this one.
    #[inline(never)]
    fn resolve_remote_candidates(&mut self) -> Result<()> {
        let (model, state, work) = (self.model, &mut *self.state, &mut *self.work);
        work.partition.deliver(&mut work.remote_candidates)?;
        let (buffers, infected) = (&mut *work.for_thinning, &mut work.newly_infected);
        let via = RemoteCandidate::via;
        for some in work.remote_candidates.chunks(LANES) {
            self.control.check()?;
            if model.reads_contacts() {
                for due in some.as_chunks::<2>().0.chunk_by(|a, b| via(a[0]) == via(b[0])) {
                    let unpack = RemoteCandidate::unpack_with_contact;
                    state.resolve(model, via(due[0][0]), (due, unpack), buffers, infected);
                }
            } else {
                for due in some.chunk_by(|&a, &b| via(a) == via(b)) {
                    state.resolve(
                        model,
                        via(due[0]),
                        (due, RemoteCandidate::unpack),
                        buffers,
                        infected,
                    );
                }
            }
        }
        Ok(())
    }
}

impl RunState {
    /// Decides up to `LANES` candidates of one channel, which `read` takes out of whatever form
    /// they are kept in.
    #[inline(never)]
    fn resolve<T: Copy>(
        &mut self,
        model: &Model,
        via: ChannelId,
        (due, read): (&[T], impl Fn(T) -> RemoteCandidate),
        buffers: &mut Buffers,
        infected: &mut Vec<(u32, u8)>,
    ) {
        let candidate = |&one: &T| read(one).candidate;
        if self.may_thin(model, via) {
            let kept = self.thin(model, via, (due.len(), |at| read(due[at])), buffers);
            self.infect(model, via, kept, |&one| one, infected);
        } else if model.has_lifespans {
            let living = self.living(model, due.iter().map(candidate), buffers);
            self.infect(model, via, living, |&one| one, infected);
        } else {
            self.infect(model, via, due, candidate, infected);
        }
    }

    /// Infects the targets of up to `LANES` candidates, if they are susceptible.
    #[inline(always)]
    fn infect<T>(
        &mut self,
        model: &Model,
        via: ChannelId,
        due: &[T],
        read: impl Fn(&T) -> Candidate,
        infected: &mut Vec<(u32, u8)>,
    ) {
        let (step, first, susceptible) = (self.step, self.block.first, model.disease.susceptible);
        if let Some(states) = self.states.dense_mut().filter(|_| self.log.is_none()) {
            // These loops have no branch, so their reads of the states overlap.
            let mut count = infected.len();
            infected.extend(due.iter().map(|one| {
                let target = read(one).target;
                let state = &mut states[(target - first) as usize];
                let marked =
                    std::hint::select_unpredictable(susceptible.has(*state), JUST_INFECTED, *state);
                (target, std::mem::replace(state, marked))
            }));
            let found = &mut infected[..];
            for at in found.len() - due.len()..found.len() {
                let one = found[at];
                found[count] = one;
                count += usize::from(susceptible.has(one.1));
            }
            return infected.truncate(count);
        }
        for Candidate { source, target } in due.iter().map(read) {
            match (self.states.get(target), &mut self.log) {
                (state, _) if !susceptible.has(state) => {}
                (_, Some(log)) => {
                    log.successes.push(Infection { step, target, source, layer: via.layer as u8 })
                }
                (state, None) => self.mark_infected(target, state, infected),
            }
        }
    }

    /// Adds a person in `state` to the newly infected, whom nothing else can infect in this step.
    #[inline(always)]
    pub(super) fn mark_infected(&mut self, person: u32, state: u8, infected: &mut Vec<(u32, u8)>) {
        self.states.set(person, JUST_INFECTED);
        infected.push((person, state));
    }
}
