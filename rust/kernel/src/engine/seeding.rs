//! Choosing the people who start outside the first state.

use super::people::PersonMap;
use super::{Run, Transition};
use crate::model::initial::Chosen;
use crate::random::{LANES, Purpose};
use crate::{Error, Result};
use std::mem::take;

impl Run<'_> {
    pub(super) fn place_initial_people(&mut self) -> Result<()> {
        let (mut placed, mut states) =
            (take(&mut self.work.newly_infected), take(&mut self.state.states));
        placed.clear();
        // Each part of a split run makes the whole choice, and keeps its own people.
        let mut everyone = PersonMap::default();
        everyone.start(0..self.model.size);
        let is_split = self.work.partition.is_split();
        self.choose_initial_people(
            if is_split { &mut everyone } else { &mut states },
            &mut placed,
        )?;
        self.state.states = states;
        placed.retain(|&(person, _)| self.state.block.has(person));
        if self.model.is_revealed {
            placed.sort_unstable();
        }
        for some in placed.chunks(LANES) {
            let cases = some.iter().filter(|one| self.model.disease.active.has(one.1));
            self.state.reveal(self.model, cases.map(|one| one.0));
            self.enter_each(some.iter(), |_, &(person, to)| Transition {
                person,
                visit: 0,
                from: 0,
                to,
            });
            self.draw_stays(some.len())?;
        }
        placed.clear();
        self.work.newly_infected = placed;
        Ok(())
    }

    /// Sets the initial states in `states`, and lists each person and state in `placed`.
    ///
    /// Each state has its own stream, so that asking for one more case keeps the others.
    fn choose_initial_people(
        &mut self,
        states: &mut PersonMap<u8>,
        placed: &mut Vec<(u32, u8)>,
    ) -> Result<()> {
        let Self { model, control, state: run, work, .. } = self;
        let mut offer = |states: &mut PersonMap<u8>, person: u32, state: u8| {
            let is_free = states.get(person) == 0;
            if is_free {
                states.set(person, state);
                placed.push((person, state));
            }
            u32::from(is_free)
        };
        let mut free = model.size;
        for (state, ids) in &model.initial.named {
            free -= ids.iter().map(|&person| offer(states, person, *state)).sum::<u32>();
        }
        for Chosen { key, state, count, by, among } in &model.initial.chosen {
            let mut ranked = Vec::new();
            for person in run.block.among(among.as_deref().map(Vec::as_slice), model.size) {
                control.check()?;
                if states.get(person) == 0 {
                    let stream = run.key.stream(Purpose::Choice, person, 0, (*state).into());
                    let rank =
                        by.rank(|| run.degree(model, person), || run.age(model, person), stream);
                    ranked.push((rank, person));
                }
            }
            let available = work.partition.total(ranked.len())?;
            if available < *count as usize {
                let rule = format_args!("only {available} of them are not in other states");
                return Err(Error::invalid(key, format_args!("{count} people"), rule));
            }
            let own = work.partition.lowest(ranked, *count as usize)?;
            let all = work.partition.gather(own.into_iter().map(|(_, person)| person).collect())?;
            free -= all.into_iter().map(|person| offer(states, person, *state)).sum::<u32>();
        }
        let mut wanted_later = Vec::new();
        for &(state, mut wanted) in &model.initial.drawn {
            let mut stream = run.key.stream(Purpose::Initial, state.into(), 0, 0);
            // Drawing until someone is free slows down as people run out.
            while wanted > 0 && free > model.size / 8 {
                control.check()?;
                let taken = offer(states, stream.below(model.size), state);
                (wanted, free) = (wanted - taken, free - taken);
            }
            wanted_later.extend((wanted > 0).then_some((state, wanted, stream)));
        }
        for (state, mut wanted, mut stream) in wanted_later {
            // One pass takes each free person with chance wanted / unseen (Knuth's algorithm S).
            let mut unseen = free;
            free -= wanted;
            for person in 0..model.size {
                control.check()?;
                if states.get(person) == 0 {
                    if stream.below(unseen) < wanted {
                        wanted -= offer(states, person, state);
                    }
                    unseen -= 1;
                }
            }
        }
        Ok(())
    }
}
