//! R0: the leading eigenvalue of the matrix of the infections that one infection leads to.
//!
//! The matrix has a row for each type of person in each layer in which they can be infected. People
//! of one type have the same factors and outcomes, and the same row of every contact matrix.

use crate::model::Model;
use crate::model::contact::Contact;
use crate::model::disease::Branches;
use crate::model::duration::Duration;
use crate::model::layer::{Layer, Mixing};
use crate::network::Generator;
use crate::random::{Key, RunId, hazard};
use crate::{Control, Network, Result, Weight};
use std::collections::BTreeMap;

/// With more classes than this, their factors are rounded to tenths, which bounds the work.
const MOST_CLASSES: usize = 200;

/// People who have the same factors and outcomes. `stratum` is one of their strata.
#[derive(Debug, Clone, Copy)]
struct Class {
    susceptibility: f64,
    infectiousness: f64,
    stratum: Option<u16>,
}

const UNMODIFIED: Class = Class { susceptibility: 1.0, infectiousness: 1.0, stratum: None };

/// People of one class whose contacts are alike. `age` is the age in days of one of them.
#[derive(Debug, Clone, Copy)]
struct Type {
    class: usize,
    age: u32,
    share: f64,
}

/// The people at the start, by type.
struct Population {
    classes: Vec<Class>,
    types: Vec<Type>,
    /// Each person's type. It is empty unless the types go with the ids.
    by_person: Vec<u32>,
}

/// A layer's contacts from each type to each, row by row: those of anyone, and the further ones of
/// someone who was reached in this layer.
struct Contacts {
    mean: Vec<f64>,
    further: Vec<f64>,
}

impl Model {
    /// The factor by which infections grow in a generation, while nearly everyone is susceptible.
    ///
    /// Where groups or ages go with the people's ids, this builds the networks of one run, to see
    /// who meets whom.
    pub fn r0(&self, memory: u64, control: &Control) -> Result<f64> {
        let population = Population::of(self, true);
        let contacts = |(number, layer): (usize, &Layer)| {
            let follows_ids = match &layer.mixing {
                Mixing::Generated { generator, .. } => generator.follows_ids(),
                other => matches!(other, Mixing::Given { .. }),
            };
            if !follows_ids || population.by_person.is_empty() {
                return Ok(population.expected_contacts(self, layer));
            }
            let network = self.network(number, RunId::default(), memory, control)?;
            population.counted_contacts(&network, control)
        };
        let contacts: Result<Vec<_>> = self.layers.iter().enumerate().map(contacts).collect();
        population.growth(self, &contacts?, control)
    }

    /// R0 without a look at any person or network, which is enough for planning work.
    pub(crate) fn rough_r0(&self) -> f64 {
        let population = Population::of(self, false);
        let contacts = self.layers.iter().map(|layer| population.expected_contacts(self, layer));
        population.growth(self, &contacts.collect::<Vec<_>>(), &Control::default()).unwrap_or(0.0)
    }

    /// The chance that a case infects a fully susceptible contact in a layer.
    pub(crate) fn transmissibility(&self, layer: &Layer) -> f64 {
        self.chance_between(layer, UNMODIFIED, UNMODIFIED, 1.0)
    }

    /// The chance that a case infects a contact whose state has the given susceptibility.
    fn chance_between(&self, layer: &Layer, case: Class, contact: Class, by_state: f64) -> f64 {
        let stay = |state: usize| self.disease.states[state].duration.as_deref();
        let steps = |state: usize| stay(state).map_or(self.steps.into(), Duration::mean);
        let over_stays = |weight: f64, share: f64| {
            let a_step = |state: usize| {
                let stays = if self.per_stay { steps(state) } else { 1.0 };
                let (chance, weight) =
                    (self.disease.states[state].chance / stays, weight as Weight);
                let lowered = |share| Contact { chance, weight }.lowered(layer, 1.0, share);
                layer.open_share()
                    * match layer.mixing {
                        Mixing::Complete => hazard(lowered(by_state)) * share,
                        Mixing::Space(_) => lowered(by_state * share),
                        _ => hazard(lowered(by_state * share)),
                    }
            };
            if layer.is_space() {
                // As if those within reach were new in every step, which is the most it can be.
                let accrue = |state: usize, rest: f64| a_step(state) * steps(state) + rest;
                return self.over_a_course(case.stratum, accrue);
            }
            let escape = |state: usize| match (a_step(state), stay(state)) {
                (0.0, _) => 1.0,
                (hazard, _) if self.per_stay => libm::exp(-hazard * steps(state)),
                (hazard, law) => law.map_or(0.0, |law| law.escape(hazard)),
            };
            let escapes: Vec<f64> = (0..self.disease.states.len()).map(escape).collect();
            self.over_a_course(case.stratum, |state, rest| 1.0 - escapes[state] * (1.0 - rest))
        };
        let share = case.infectiousness * contact.susceptibility;
        let at_weight = |&weight: &f64| match layer.risk {
            Some(risk) => risk.mean_of(|kept| over_stays(weight, share * kept)),
            None => over_stays(weight, share),
        };
        let weights = match &layer.mixing {
            Mixing::Given { network, .. } => &network.profile().weights[..],
            _ => &[1.0],
        };
        weights.iter().map(at_weight).sum::<f64>() / weights.len() as f64
    }

    /// The expectation of something that accrues from infection until a person is susceptible
    /// again. `accrue` gets a state, and the expectation from the end of that state on.
    pub(crate) fn over_a_course(
        &self,
        stratum: Option<u16>,
        accrue: impl Fn(usize, f64) -> f64,
    ) -> f64 {
        let states = &self.disease.states;
        let after = |state: usize, on_infection: bool, from: &[f64]| -> f64 {
            let own = self.strata.as_ref().zip(stratum);
            let Branches(branches) = own
                .and_then(|(strata, own)| strata.outcome(own, state as u8, on_infection))
                .unwrap_or(if on_infection {
                    &states[state].on_infection
                } else {
                    &states[state].next
                });
            branches.iter().map(|&(next, chance)| chance * from[usize::from(next)]).sum()
        };
        let mut from = vec![0.0; states.len()];
        // Without a cycle this settles in as many rounds as there are states.
        for _ in 0..10_000 {
            let mut has_changed = false;
            for state in (0..states.len()).rev() {
                if !self.disease.susceptible.has(state as u8) {
                    let expected = accrue(state, after(state, false, &from));
                    has_changed |= std::mem::replace(&mut from[state], expected) != expected;
                }
            }
            if !has_changed {
                break;
            }
        }
        after(0, true, &from)
    }
}

impl Population {
    /// Unless `by_person` is set, attributes count as independent of age, and ids as meaningless.
    fn of(model: &Model, by_person: bool) -> Self {
        let Some(strata) = &model.strata else {
            let types = vec![Type { class: 0, age: 0, share: 1.0 }];
            return Self { classes: vec![UNMODIFIED], types, by_person: Vec::new() };
        };
        let (mut classes, mut class_of) = classes_of(model, f64::to_bits);
        if classes.len() > MOST_CLASSES {
            (classes, class_of) = classes_of(model, |factor| (10.0 * factor).round() as u64);
        }
        let mut rows: Vec<u32> = model.layers.iter().flat_map(matrix_starts).copied().collect();
        rows.sort_unstable();
        let (mut types, mut numbers) = (Vec::<Type>::new(), BTreeMap::new());
        let mut add = |stratum: u16, age: u32, share: f64| {
            let class = class_of[usize::from(stratum)];
            let key = (class, rows.partition_point(|&start| start <= age));
            let number = *numbers.entry(key).or_insert_with(|| {
                types.push(Type { class, age, share: 0.0 });
                types.len() - 1
            });
            types[number].share += share;
            number as u32
        };
        let ages = model.ages.as_ref();
        let follows_ids = strata.has_kinds() || ages.is_some_and(|ages| ages.follow_ids());
        if by_person && follows_ids && (classes.len() > 1 || !rows.is_empty()) {
            let type_of = |person: u32| {
                let age = ages.map_or(0, |ages| ages.at_start(Key::new(0, 0), person));
                add(strata.of(person, age), age, 1.0 / f64::from(model.size))
            };
            let by_person = (0..model.size).map(type_of).collect();
            return Self { classes, types, by_person };
        }
        let mut starts = [&rows, strata.bands()].concat();
        starts.sort_unstable();
        starts.dedup();
        let below = |&age: &u32| ages.map_or(0.0, |ages| ages.share_below(age));
        let younger: Vec<f64> = starts.iter().map(below).chain([1.0]).collect();
        for (kind, of_kind) in strata.shares_of_kinds().into_iter().enumerate() {
            for (&age, ends) in starts.iter().zip(younger.windows(2)) {
                if let share @ 1e-12.. = of_kind * (ends[1] - ends[0]) {
                    add(strata.of_kind(kind, age), age, share);
                }
            }
        }
        Self { classes, types, by_person: Vec::new() }
    }

    fn matrix(&self, cell: impl Fn(&Type, &Type) -> f64) -> Vec<f64> {
        let pairs = self.types.iter().flat_map(|a| self.types.iter().map(move |b| (a, b)));
        pairs.map(|(a, b)| cell(a, b)).collect()
    }

    /// The contacts by a layer's matrix of ages; or else if the types mix at random.
    fn expected_contacts(&self, model: &Model, layer: &Layer) -> Contacts {
        let further = match &layer.mixing {
            Mixing::Generated { generator: Generator::ByAge(by_age), .. } => {
                let mut shares = vec![0.0; by_age.starts().len()];
                self.types.iter().for_each(|one| shares[by_age.group(one.age)] += one.share);
                let mean = self.matrix(|a, b| {
                    let (own, other) = (by_age.group(a.age), by_age.group(b.age));
                    by_age.contacts(&shares, own, other) * b.share / shares[other]
                });
                return Contacts { further: mean.clone(), mean };
            }
            Mixing::Given { network, .. } => network.profile().excess_degree,
            Mixing::Generated { generator, .. } => generator.degrees(model.size).1,
            Mixing::Revealed | Mixing::Complete | Mixing::Space(_) => layer.mean_degree,
        };
        let shared_out = |contacts: f64| self.matrix(|_, b| contacts * b.share);
        Contacts { mean: shared_out(layer.mean_degree), further: shared_out(further) }
    }

    /// The contacts in a network. A person is reached as often as edges lead to them.
    fn counted_contacts(&self, network: &Network, control: &Control) -> Result<Contacts> {
        let (count, mut reached) = (self.types.len(), vec![0.0; self.by_person.len()]);
        network.neighbours().iter().for_each(|&person| reached[person as usize] += 1.0);
        let mut totals = vec![(0.0, 0.0); count];
        for (&own, times) in self.by_person.iter().zip(&reached) {
            let total = &mut totals[own as usize];
            *total = (total.0 + 1.0, total.1 + times);
        }
        let (mut mean, mut further) = (vec![0.0; count * count], vec![0.0; count * count]);
        for (person, (&own, times)) in (0..).zip(self.by_person.iter().zip(reached)) {
            control.check()?;
            let (row, (people, arrivals)) = (network.row(person), totals[own as usize]);
            let onward = 1.0 - f64::from(!network.is_directed()) / row.len() as f64;
            for &other in &network.neighbours()[row] {
                let cell = own as usize * count + self.by_person[other as usize] as usize;
                mean[cell] += 1.0 / people;
                further[cell] += onward * times / f64::max(arrivals, 1.0);
            }
        }
        Ok(Contacts { mean, further })
    }

    /// The leading eigenvalue, by the power method.
    fn growth(&self, model: &Model, contacts: &[Contacts], control: &Control) -> Result<f64> {
        let (count, by_state) = (self.types.len(), model.disease.states[0].susceptibility);
        let chances_in = |layer: &Layer| {
            let row = |&case: &Class| {
                let chance =
                    |&contact: &Class| model.chance_between(layer, case, contact, by_state);
                control.check().map(|()| self.classes.iter().map(chance).collect::<Vec<f64>>())
            };
            let by_class = self.classes.iter().map(row).collect::<Result<Vec<_>>>()?;
            Ok(self.matrix(|a, b| by_class[a.class][b.class]))
        };
        let chances = model.layers.iter().map(chances_in).collect::<Result<Vec<_>>>()?;
        // A generation's shares of the cases, layer by layer and within each type by type.
        let first = |_| self.types.iter().map(|one| one.share / contacts.len() as f64);
        let mut cases: Vec<f64> = contacts.iter().flat_map(first).collect();
        let (mut next, mut growth) = (cases.clone(), 0.0);
        for _ in 0..1000 {
            control.check()?;
            next.fill(0.0);
            for a in 0..count {
                let all: f64 = cases.iter().skip(a).step_by(count).sum();
                for (layer, Contacts { mean, further }) in contacts.iter().enumerate() {
                    let own = cases[layer * count + a];
                    for (b, cell) in (a * count..(a + 1) * count).enumerate() {
                        next[layer * count + b] +=
                            chances[layer][cell] * (mean[cell] * (all - own) + further[cell] * own);
                    }
                }
            }
            growth = next.iter().sum();
            // Half a step at a time, so that two types can't swap their shares for ever.
            let mut moved = 0.0;
            for (own, next) in cases.iter_mut().zip(&next).filter(|_| growth > 0.0) {
                let step = (next / growth - *own) / 2.0;
                (*own, moved) = (*own + step, moved + step.abs());
            }
            if moved < 1e-10 {
                break;
            }
        }
        Ok(growth)
    }
}

/// The classes, and each stratum's. Two factors count as the same if `key` gives the same for both.
fn classes_of(model: &Model, key: impl Fn(f64) -> u64) -> (Vec<Class>, Vec<usize>) {
    let (mut classes, mut numbers, mut class_of) = (Vec::new(), BTreeMap::new(), Vec::new());
    for (number, own) in model.strata.iter().flat_map(|strata| strata.iter()).enumerate() {
        let (susceptibility, infectiousness) = (own.susceptibility, own.infectiousness);
        let key = (key(susceptibility), key(infectiousness), &own.outcomes);
        class_of.push(*numbers.entry(key).or_insert_with(|| {
            classes.push(Class { susceptibility, infectiousness, stratum: Some(number as u16) });
            classes.len() - 1
        }));
    }
    (classes, class_of)
}

/// The first age of each row of a layer's contact matrix, if it has one.
fn matrix_starts(layer: &Layer) -> &[u32] {
    match &layer.mixing {
        Mixing::Generated { generator: Generator::ByAge(by_age), .. } => by_age.starts(),
        _ => &[],
    }
}
