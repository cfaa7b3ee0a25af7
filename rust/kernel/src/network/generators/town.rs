//! A town after Martín Cruz (2010): people of several kinds in groups, ties between the groups, and
//! households. Each kind's groups, the ties and the households are a layer each.
//!
//! Kinds and their groups are runs of consecutive ids. Every layer draws the same groups, from the
//! key of the network's number.

use super::{Drawn, Streams};
use crate::error::{require, whole, within};
use crate::model::layer::BuildContext;
use crate::model::spec::Number;
use crate::random::{Key, Purpose, Skips, Taus88};
use crate::{Error, Network, Result};
use serde::Deserialize;
use std::ops::Range;
use std::sync::Arc;

const MAX_MEMBERS: u32 = 10_000;
const MAX_KINDS: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Kind {
    people: u32,
    /// The least and the most in a group. The last group has those who are left.
    members: (u32, u32),
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum PartSpec {
    /// `template` is the number of one of the batch's networks.
    Groups {
        kind: usize,
        threshold: Number,
        exponent: Number,
        template: Option<usize>,
    },
    Leisure([TieSpec; 2]),
    Family {
        members: Number,
    },
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TieSpec {
    key: String,
    chance: Number,
    /// The shares are indexed by the kind of the first group, and then of the second.
    shares: Vec<Vec<Number>>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Town {
    kinds: Vec<Kind>,
    part: Part,
}

#[derive(Debug, Clone, PartialEq)]
enum Part {
    Groups { kind: usize, threshold: f64, exponent: f64, template: Option<Arc<Network>> },
    Leisure(Vec<(f64, Vec<Vec<f64>>)>),
    Family { members: u32 },
}

/// What a person can copy, in order of degree: the template's nodes, or the degrees of a law.
struct Originals {
    /// The degree, and the weights so far.
    reached: Vec<(u32, f64)>,
    nodes: Vec<u32>,
}

impl Originals {
    fn new(template: Option<&Network>, exponent: f64, most: u32) -> Self {
        let mut nodes: Vec<u32> = (0..template.map_or(0, Network::nodes)).collect();
        let mut reached: Vec<(u32, f64)> = if let Some(template) = template {
            nodes.sort_by_key(|&node| template.row(node).len());
            nodes.iter().map(|&node| (template.row(node).len() as u32, 1.0)).collect()
        } else {
            (1..=most).map(|degree| (degree, libm::pow(degree.into(), -exponent))).collect()
        };
        (1..reached.len()).for_each(|at| reached[at].1 += reached[at - 1].1);
        Self { reached, nodes }
    }

    /// The originals of at most this degree, or else those of the least degree.
    fn within(&self, degree: f64) -> &[(u32, f64)] {
        let most = (degree as u32).max(self.reached[0].0);
        &self.reached[..self.reached.partition_point(|one| one.0 <= most)]
    }
}

impl Town {
    pub(super) fn new(
        key: &str,
        kinds: &[Kind],
        part: &PartSpec,
        context: &BuildContext,
    ) -> Result<Self> {
        let sound = |&Kind { members: (least, most), .. }: &Kind| {
            (1..=most).contains(&least) && most <= MAX_MEMBERS
        };
        let people: u64 = kinds.iter().map(|kind| u64::from(kind.people)).sum();
        let whole_town = people == u64::from(context.size) && kinds.len() <= MAX_KINDS;
        require(whole_town && kinds.iter().all(sound), "kinds that do not make up the town")?;
        let number = |key: &str, number: &Number, most: f64| {
            within(key, number.at(context.point), 0.0, most)
        };
        let part = match part {
            &PartSpec::Groups { kind, ref threshold, ref exponent, template } => {
                let template = template.map(|number| {
                    let found = context.inputs.networks.get(number).filter(|one| one.nodes() > 0);
                    found.cloned().ok_or(Error::Malformed("no such template".into()))
                });
                require(kind < kinds.len(), "an unknown kind of group")?;
                Part::Groups {
                    kind,
                    threshold: number("contacts.threshold", threshold, 1.0)?,
                    exponent: number("contacts.exponent", exponent, 10.0)?,
                    template: template.transpose()?,
                }
            }
            PartSpec::Leisure(ties) => {
                let tie = |TieSpec { key, chance, shares }: &TieSpec| {
                    let square = shares.iter().all(|row| row.len() == shares.len());
                    require(square && shares.len() == kinds.len(), "shares of other kinds")?;
                    let share = |share| number(&format!("{key}.share"), share, 100.0);
                    let shares = shares.iter().map(|row| row.iter().map(share).collect());
                    Ok((
                        number(&format!("{key}.chance"), chance, 1.0)?,
                        shares.collect::<Result<_>>()?,
                    ))
                };
                Part::Leisure(ties.iter().map(tie).collect::<Result<_>>()?)
            }
            PartSpec::Family { members } => {
                let members = members.at(context.point);
                Part::Family { members: whole(format_args!("{key}.members"), members, 1, 1000)? }
            }
        };
        Ok(Self { kinds: kinds.to_vec(), part })
    }

    /// The people who can have contacts in this layer.
    pub fn people(&self) -> Range<u32> {
        let before = |kind: usize| self.kinds[..kind].iter().map(|kind| kind.people).sum();
        match self.part {
            Part::Groups { kind, .. } => before(kind)..before(kind + 1),
            _ => 0..before(self.kinds.len()),
        }
    }

    /// The groups of each kind, as ranges of ids.
    fn groups(&self, key: Key) -> Vec<Vec<Range<u32>>> {
        let mut first = 0;
        let of_kind = |(number, &Kind { people, members: (least, most) }): (u32, &Kind)| {
            let (end, mut groups) = (first + people, Vec::new());
            while first < end {
                let mut stream = key.stream(Purpose::Town, groups.len() as u32, number, 0);
                let next = end.min(first + least + stream.below(most - least + 1));
                groups.push(std::mem::replace(&mut first, next)..next);
            }
            groups
        };
        (0..).zip(&self.kinds).map(of_kind).collect()
    }

    /// Everyone, in a random order, which is cut into households.
    fn shuffled(&self, key: Key) -> Vec<u32> {
        let mut order: Vec<u32> = (0..self.kinds.iter().map(|kind| kind.people).sum()).collect();
        for last in 1..order.len() as u32 {
            let other = key.stream(Purpose::Town, last, 0, 1).below(last + 1);
            order.swap(last as usize, other as usize);
        }
        order
    }

    /// For the layer of households: each person's group, and then each one's household.
    pub fn memberships(&self, key: Key) -> Option<Vec<u32>> {
        let Part::Family { members } = self.part else { return None };
        let groups = (0..).zip(self.groups(key).concat());
        let mut numbers: Vec<u32> = groups.flat_map(|(at, ids)| ids.map(move |_| at)).collect();
        let people = numbers.len();
        numbers.resize(2 * people, 0);
        for (place, person) in (0..).zip(self.shuffled(key)) {
            numbers[people + person as usize] = place / members;
        }
        Some(numbers)
    }

    /// The mean and excess degrees. Except for households they are rough, since they leave out the
    /// merging of repeats and most of the variance.
    pub(super) fn moments(&self, nodes: u32) -> (f64, f64) {
        let people = f64::from(nodes);
        match &self.part {
            Part::Family { members } => {
                let others = f64::from(members.min(&nodes) - 1);
                (others, (others - 1.0).max(0.0))
            }
            Part::Groups { kind, threshold, exponent, template } => {
                let Kind { people: own, members: (least, most) } = self.kinds[*kind];
                let originals = Originals::new(template.as_deref(), *exponent, most);
                let (mut sum, mut sizes) = (0.0, 0.0);
                for size in (least..=most).step_by(1 + (most - least) as usize / 16).map(f64::from)
                {
                    let (mut copied, mut before) = (0.0, 0.0);
                    for &(degree, reached) in originals.within(threshold * size) {
                        copied +=
                            f64::from(degree) * (reached - std::mem::replace(&mut before, reached));
                    }
                    let met = -libm::expm1(-2.0 * copied / before / size);
                    (sum, sizes) = (sum + size * (size - 1.0) * met, sizes + size);
                }
                (sum / sizes * f64::from(own) / people, sum / sizes)
            }
            Part::Leisure(ties) => {
                let groups = |kind: &Kind| {
                    2.0 * f64::from(kind.people) / f64::from(kind.members.0 + kind.members.1)
                };
                let at_least = |&Kind { members: (least, most), .. }: &Kind, size: u32| {
                    (f64::from(most + 1 - size) / f64::from(most + 1 - least)).min(1.0)
                };
                let mut edges = 0.0;
                for (a, first) in self.kinds.iter().enumerate() {
                    for (b, second) in self.kinds.iter().enumerate() {
                        let sizes = 1..=first.members.1.min(second.members.1);
                        let smaller: f64 =
                            sizes.map(|size| at_least(first, size) * at_least(second, size)).sum();
                        let share: f64 = ties.iter().map(|(chance, all)| chance * all[a][b]).sum();
                        edges += groups(first) * groups(second) * share * smaller;
                    }
                }
                (2.0 * edges / people, 2.0 * edges / people)
            }
        }
    }

    /// `key` is the one that the groups are drawn with.
    pub(super) fn draw(&self, key: Key, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
        match &self.part {
            Part::Family { members } => {
                for household in self.shuffled(key).chunks(*members as usize) {
                    drawn.sift()?;
                    for (place, &person) in household.iter().enumerate() {
                        household[..place].iter().for_each(|&other| drawn.add(person, other));
                    }
                }
            }
            Part::Groups { kind, threshold, exponent, template } => {
                let (template, most) = (template.as_deref(), self.kinds[*kind].members.1);
                let originals = Originals::new(template, *exponent, most);
                for group in &self.groups(key)[*kind] {
                    drawn.sift()?;
                    copy_into(group, &originals, template, *threshold, stream, drawn);
                }
            }
            Part::Leisure(ties) => {
                let (groups, mut scratch) = (self.groups(key), Default::default());
                let all =
                    groups.iter().enumerate().flat_map(|(a, all)| all.iter().map(move |g| (a, g)));
                for (a, group) in all {
                    drawn.sift()?;
                    for (strength, (chance, shares)) in (0..).zip(ties) {
                        let mut stream = stream(group.start.into(), strength);
                        for (others, &share) in groups.iter().zip(&shares[a]) {
                            tie(group, others, (*chance, share), &mut stream, &mut scratch, drawn);
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

/// Each member copies one of the originals that are small enough for the group.
fn copy_into(
    group: &Range<u32>,
    originals: &Originals,
    template: Option<&Network>,
    threshold: f64,
    stream: impl Streams,
    drawn: &mut Drawn,
) {
    let size = group.len() as u32;
    let allowed = originals.within(threshold * f64::from(size));
    for person in group.clone() {
        let mut stream = stream(person.into(), 0);
        if let Some(template) = template {
            let node = originals.nodes[stream.below(allowed.len() as u32) as usize];
            for &other in &template.neighbours()[template.row(node)] {
                let scaled = u64::from(other) * u64::from(size) / u64::from(template.nodes());
                drawn.add(person, group.start + scaled as u32);
            }
        } else {
            let share = stream.uniform() * allowed[allowed.len() - 1].1;
            for _ in 0..=allowed.partition_point(|one| one.1 <= share) {
                drawn.add(person, group.start + stream.below(size));
            }
        }
    }
}

/// The ties from one group to others. Each makes `share` times the smaller size in edges, rounded
/// up or down at random. Skips pass over those without a tie, and most whose tie would round to none.
/// The scratch lists have groups as their first id and size: of each tie, and of each edge.
fn tie(
    group: &Range<u32>,
    others: &[Range<u32>],
    (chance, share): (f64, f64),
    stream: &mut Taus88,
    [tied, fars]: &mut [Vec<(u32, u32)>; 2],
    drawn: &mut Drawn,
) {
    const ONE: f64 = (1u64 << 32) as f64;
    let size = group.end - group.start;
    let most = (share * f64::from(size)).min(1.0);
    let each = (share / most * ONE) as u64;
    // The work is done in passes, so that the reads of the groups overlap and nothing waits on a
    // branch.
    let (mut own, mut count) = (stream.clone(), 0);
    tied.clear();
    let skips = Skips::new(chance * most);
    skips.each(&mut own, others.len() as u64, |place, _| tied.push((place as u32, 0)));
    for tie in tied.iter_mut() {
        let other = &others[tie.0 as usize];
        *tie = (other.start, other.end - other.start);
    }
    for &far in tied.iter().filter(|far| far.0 != group.start) {
        let edges =
            ((each * u64::from(size.min(far.1)) + u64::from(own.next_u32())) >> 32) as usize;
        if count + edges + 4 > fars.len() {
            fars.resize(2 * (count + edges + 4), far);
        }
        fars[count..count + 4].fill(far);
        if edges > 4 {
            fars[count..count + edges].fill(far);
        }
        count += edges;
    }
    drawn.from.extend((0..count).map(|_| group.start + own.below(size)));
    drawn.to.extend(fars[..count].iter().map(|&(first, size)| first + own.below(size)));
    *stream = own;
}
