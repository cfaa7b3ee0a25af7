//! A counted population, whose runs cost the same for 40 million people as for 400.
//!
//! Among complete contacts, the people of one stratum and state are interchangeable, apart from the
//! step in which their stay ends. So only their numbers are kept, and a binomial draw stands for
//! their coins. A step has the phases and the distribution of one that goes person by person.

mod starting;

use super::{Run, RunState};
use crate::Result;
use crate::model::Model;
use crate::model::counting::{Counting, Stays};
use crate::model::interventions::Count;
use crate::random::{Coin, Purpose, Taus88, choose};

/// People who have left a state in the step under way, and are yet to enter the next.
#[derive(Debug, Clone, Copy)]
pub(super) struct Move {
    stratum: usize,
    from: u8,
    to: u8,
    people: u32,
}

/// One step of a counted population.
struct Step<'a> {
    model: &'a Model,
    counting: &'a Counting,
    state: &'a mut RunState,
    moves: &'a mut Vec<Move>,
    stream: Taus88,
}

impl Run<'_> {
    /// Takes that many steps of a counted population.
    #[inline(never)]
    pub(super) fn steps_of_counts(&mut self, counting: &Counting, steps: u32) -> Result<()> {
        let (model, changing) = (self.model, counting.timed.with(self.model.disease.infectious));
        for _ in 0..steps {
            self.begin_step()?;
            let imports = counting.has_imports && model.clock.left(self.state.step) == 0;
            if imports || changing.iter().any(|state| self.state.row[state] > 0) {
                let mut step = self.counted_step(counting);
                step.infect();
                if imports {
                    step.import();
                }
                step.end_stays();
                step.enter();
            }
            if !model.interventions.is_empty() {
                self.intervene()?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn counted_step<'a>(&'a mut self, counting: &'a Counting) -> Step<'a> {
        let stream = self.state.key.stream(Purpose::Counts, 0, self.state.step, 0);
        Step { model: self.model, counting, state: self.state, moves: &mut self.work.moves, stream }
    }
}

impl Step<'_> {
    fn infect(&mut self) {
        let (model, counting) = (self.model, self.counting);
        for target in model.disease.susceptible.iter() {
            let hazard = if self.state.row[target] > 0 { self.hazard_on(target) } else { 0.0 };
            if hazard == 0.0 {
                continue;
            }
            for stratum in 0..counting.strata {
                let (coin, mut infected) =
                    (Coin::of_hazard(hazard * self.susceptibility(stratum)), 0);
                for place in counting.places(stratum, target) {
                    let people = coin.toss(self.state.headcounts[place], &mut self.stream);
                    self.state.headcounts[place] -= people;
                    infected += people;
                }
                self.state.row[model.layout.infections()] += i64::from(infected);
                if let Some(first) = self.columns_by_age(stratum) {
                    self.state.row[first + model.layout.infections()] += i64::from(infected);
                }
                self.leave(stratum, target, infected, true);
            }
        }
    }

    /// The hazard of infection in a susceptible state. Nobody has left an infectious state yet.
    #[inline(always)]
    fn hazard_on(&self, target: usize) -> f64 {
        let (model, state) = (self.model, &*self.state);
        let (susceptibility, mut hazard) = (model.disease.states[target].susceptibility, 0.0);
        for source in model.disease.infectious.iter().filter(|&source| state.row[source] > 0) {
            let sources = model.strata_of_sources().map_or(state.row[source] as f64, |strata| {
                let all = strata.iter().zip(state.headcounts.chunks(self.counting.width));
                all.map(|(own, people)| own.infectiousness * f64::from(people[source])).sum()
            });
            for (layer, factor) in model.layers.iter().zip(&state.modifiers.factors) {
                if layer.is_open(state.step) {
                    hazard += sources * layer.rates[source].hazard_on(susceptibility) * factor;
                }
            }
        }
        hazard
    }

    /// Each import falls on a person in proportion to their susceptibility.
    #[inline(never)]
    fn import(&mut self) {
        let (model, counting) = (self.model, self.counting);
        for number in 0..model.interventions.len() {
            let wanted @ 1.. = self.state.imports_due(model, number) else { continue };
            let (mut places, mut groups) = (Vec::new(), Vec::new());
            for stratum in 0..counting.strata {
                for state in model.disease.susceptible.iter() {
                    let weight =
                        model.disease.states[state].susceptibility * self.susceptibility(stratum);
                    for place in counting.places(stratum, state).take_while(|_| weight > 1e-300) {
                        places.push((stratum, state, place));
                        groups.push((self.state.headcounts[place], weight));
                    }
                }
            }
            let chosen = choose(&groups, wanted, &mut self.stream);
            for ((stratum, state, place), people) in places.into_iter().zip(chosen) {
                self.state.headcounts[place] -= people;
                self.state.count(model, Count::Imports, people.into());
                self.leave(stratum, state, people, true);
            }
        }
    }

    fn end_stays(&mut self) {
        let counting = self.counting;
        for state in counting.timed.iter() {
            for stratum in 0..counting.strata {
                let own = &mut self.state.headcounts[stratum * counting.width..];
                let people = match counting.stays[state] {
                    Stays::Endless => break,
                    Stays::Geometric(coin) => {
                        let people = coin.toss(own[state], &mut self.stream);
                        own[state] -= people;
                        people
                    }
                    Stays::Ring { first, len, .. } => {
                        std::mem::take(&mut own[first + (self.state.step % len) as usize])
                    }
                };
                self.leave(stratum, state, people, false);
            }
        }
    }

    /// Draws where people go who have been taken from one of a state's `Counting::places`.
    #[inline(always)]
    fn leave(&mut self, stratum: usize, from: usize, people: u32, on_infection: bool) {
        if people == 0 {
            return;
        }
        if let Stays::Ring { .. } = self.counting.stays[from] {
            self.state.headcounts[stratum * self.counting.width + from] -= people;
        }
        let from = from as u8;
        let branches = self.model.branches(|_| stratum as u16, from, on_infection);
        match branches.only() {
            Some(to) => self.moves.push(Move { stratum, from, to, people }),
            None => self.share_out(Move { stratum, from, to: from, people }, &branches.0),
        }
    }

    #[inline(never)]
    fn share_out(&mut self, all: Move, branches: &[(u8, f64)]) {
        let (mut people, mut left) = (all.people, 1.0);
        for (at, &(to, chance)) in branches.iter().enumerate() {
            let some = match at + 1 < branches.len() && chance < left {
                true => Coin::new(chance / left).toss(people, &mut self.stream),
                false => people,
            };
            (people, left) = (people - some, left - chance);
            self.moves.push(Move { to, people: some, ..all });
        }
    }

    /// Carries out the step's moves, and draws the stays that they begin.
    #[inline(always)]
    fn enter(&mut self) {
        let (layout, step) = (self.model.layout, self.state.step);
        while let Some(Move { stratum, from, to, mut people }) = self.moves.pop() {
            layout.count_transitions(&mut self.state.row, from, to, people.into());
            if let Some(first) = self.columns_by_age(stratum) {
                layout.count_transitions(&mut self.state.row[first..], from, to, people.into());
            }
            let own = &mut self.state.headcounts[stratum * self.counting.width..];
            own[usize::from(to)] += people;
            if let Stays::Ring { first, len, lengths } = &self.counting.stays[usize::from(to)] {
                for &(steps, coin) in lengths {
                    let some = coin.toss(people, &mut self.stream);
                    own[first + ((step + steps) % len) as usize] += some;
                    people -= some;
                    if people == 0 {
                        break;
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn susceptibility(&self, stratum: usize) -> f64 {
        self.model.thinning_strata().map_or(1.0, |strata| strata[stratum as u16].susceptibility)
    }

    /// The first column of a stratum's age group, if people have ages.
    #[inline(always)]
    fn columns_by_age(&self, stratum: usize) -> Option<usize> {
        let strata = self.model.strata_by_age()?;
        Some(self.model.layout.by_age(strata[stratum as u16].group))
    }
}
