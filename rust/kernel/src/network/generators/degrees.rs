//! The configuration model: given degrees, with the ends of the edges paired at random.
//!
//! A loop or a repeat trades ends with another edge, which keeps every degree. One that finds no
//! trade is dropped; that takes hubs with contacts among most of the people.

use super::repeats::{Keys, repeats};
use super::{Drawn, Streams, pairs_among};
use crate::error::require;
use crate::model::MAX_DEGREE;
use crate::model::spec::{Number, Numbers};
use crate::prefetch::prefetch;
use crate::{Error, Result};
use serde::Deserialize;
use std::sync::Arc;

const TRADES: u32 = 500;
/// The swaps of this many people are drawn before any is made, so that their reads overlap.
const BATCH: u32 = 64;
const NEGLIGIBLE: f64 = 1e-12;

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum DegreeLaw {
    Fixed(Number),
    Poisson(Number),
    NegativeBinomial { mean: Number, dispersion: Number },
    Power { exponent: Number, min: Number, max: Number },
    Table(Vec<f64>),
}

impl DegreeLaw {
    /// The chances of degrees 0, 1, ..., below the number of people.
    pub(super) fn chances(&self, key: &str, point: &[f64], nodes: u32) -> Result<Vec<f64>> {
        let most = (nodes - 1).min(MAX_DEGREE as u32);
        let numbers = Numbers { key: &format!("{key}.law"), point };
        let degree = |name, number, least| numbers.whole(name, number, least, most);
        let tabulated = |mean: f64, log_chance: &dyn Fn(f64) -> f64| {
            let chances = (0..=most).map(|k| (f64::from(k), libm::exp(log_chance(k.into()))));
            chances
                .take_while(|&(k, chance)| k <= mean || chance > NEGLIGIBLE)
                .map(|x| x.1)
                .collect()
        };
        let mut weights: Vec<f64> = match self {
            Self::Fixed(fixed) => {
                let fixed = degree("fixed", fixed, 0)?;
                (0..=fixed).map(|k| f64::from(k == fixed)).collect()
            }
            Self::Poisson(mean) => {
                let mean = numbers.within("poisson", mean, 1e-9, most.into())?;
                tabulated(mean, &|k| k * libm::log(mean) - mean - libm::lgamma(k + 1.0))
            }
            Self::NegativeBinomial { mean, dispersion } => {
                let mean = numbers.within("negative_binomial.mean", mean, 1e-9, most.into())?;
                let shape =
                    numbers.within("negative_binomial.dispersion", dispersion, 1e-3, 1e6)?;
                let odds = mean / (mean + shape);
                tabulated(mean, &|k| {
                    let ways =
                        libm::lgamma(k + shape) - libm::lgamma(shape) - libm::lgamma(k + 1.0);
                    ways + k * libm::log(odds) + shape * libm::log1p(-odds)
                })
            }
            Self::Power { exponent, min, max } => {
                let (exponent, min) = (
                    numbers.within("power.exponent", exponent, 0.0, 20.0)?,
                    degree("power.min", min, 1)?,
                );
                let weight = |k: u32| if k < min { 0.0 } else { libm::pow(k.into(), -exponent) };
                (0..=degree("power.max", max, min)?).map(weight).collect()
            }
            Self::Table(weights) => weights.clone(),
        };
        if weights.len() > most as usize + 1 {
            let rule = format_args!("nobody can have more than {most} contacts");
            return Err(Error::invalid(format_args!("{key}.law.table"), "[...]", rule));
        }
        let total: f64 = weights.iter().sum();
        require(
            total.is_normal() && weights.iter().all(|w| *w >= 0.0),
            "a law of degrees with no weight",
        )?;
        weights.iter_mut().for_each(|weight| *weight /= total);
        Ok(weights)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Degrees {
    Sequence(Arc<Vec<u32>>),
    Law(Vec<f64>),
}

impl Degrees {
    pub(super) fn moments(&self) -> (f64, f64) {
        let mean = |of: fn(f64) -> f64| match self {
            Self::Sequence(all) => {
                all.iter().map(|&k| of(k.into())).sum::<f64>() / all.len() as f64
            }
            Self::Law(chances) => (0..).zip(chances).map(|(k, chance)| of(k.into()) * chance).sum(),
        };
        (mean(|k| k), mean(|k| k * (k - 1.0)) / mean(|k| k).max(1e-300))
    }

    /// Everyone, once for each of their edges, shuffled as they come by Fisher and Yates's method.
    fn shuffled_ends(&self, stream: impl Streams, drawn: &Drawn) -> Result<Vec<u32>> {
        let mut reached = if let Self::Law(chances) = self { chances.clone() } else { Vec::new() };
        (1..reached.len()).for_each(|at| reached[at] += reached[at - 1]);
        reached.pop();
        let mut ends: Vec<u32> = Vec::with_capacity(2 * drawn.from.capacity());
        let (mut people, mut swaps) = (Vec::new(), Vec::new());
        for first in (0..drawn.nodes).step_by(BATCH as usize) {
            people.extend((first..drawn.nodes.min(first + BATCH)).map(|person| {
                let mut stream = stream(person.into(), 0);
                let share = stream.uniform();
                let degree = match self {
                    Self::Sequence(all) => all[person as usize] as usize,
                    Self::Law(_) => reached.partition_point(|&below| below <= share),
                };
                (person, degree, stream)
            }));
            let start = ends.len();
            for (person, degree, mut stream) in people.drain(..) {
                drawn.control.check()?;
                for _ in 0..degree {
                    ends.push(person);
                    let other = stream.below_wide(ends.len() as u64) as usize;
                    prefetch(&ends, other);
                    swaps.push(other);
                }
            }
            (start..).zip(swaps.drain(..)).for_each(|(last, other)| ends.swap(last, other));
        }
        Ok(ends)
    }

    /// Adds the edges that the shuffle makes, but returns its loops and repeats. An odd end is left
    /// over.
    fn pair_up(&self, stream: impl Streams, drawn: &mut Drawn) -> Result<Vec<(u32, u32)>> {
        let ends = self.shuffled_ends(stream, drawn)?;
        let (edges, mut faulty) = (ends.as_chunks().0, Vec::new());
        let repeated = repeats(
            edges.iter().map(|&[a, b]| place(a, b)),
            pairs_among(drawn.nodes + 1),
            drawn.control,
        )?;
        let mut repeated = repeated.into_iter().peekable();
        for (edge, &[a, b]) in edges.iter().enumerate() {
            drawn.control.check()?;
            if repeated.next_if_eq(&edge).is_some() || a == b {
                faulty.push((a, b));
            } else {
                drawn.add(a, b);
            }
        }
        Ok(faulty)
    }

    pub(super) fn draw(&self, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
        let faulty = self.pair_up(stream, drawn)?;
        let mut taken = edges_of_traders(&faulty, drawn)?;
        for (number, (a, b)) in (0..).zip(faulty) {
            drawn.control.check()?;
            let mut stream = stream(number, 1);
            for _ in 0..if drawn.to.is_empty() { 0 } else { TRADES } {
                let end = stream.below_wide(2 * drawn.to.len() as u64) as usize;
                let (edge, sides) = (end / 2, [&drawn.from, &drawn.to]);
                let (c, d) = (sides[end % 2][edge], sides[1 - end % 2][edge]);
                let new = [place(a, c), place(b, d)];
                if (a != c)
                    & (b != d)
                    & (new[0] != new[1])
                    & !taken.has(new[0])
                    & !taken.has(new[1])
                {
                    taken.remove(place(c, d));
                    new.iter().for_each(|&new| _ = taken.insert(new));
                    (drawn.from[edge], drawn.to[edge]) = (a, c);
                    drawn.add(b, d);
                    break;
                }
            }
        }
        Ok(())
    }
}

/// A pair or a loop as one number below `pairs_among(nodes + 1)`, whichever end comes first.
#[inline]
fn place(a: u32, b: u32) -> u64 {
    pairs_among(a.max(b) + 1) + u64::from(a.min(b))
}

/// The edges of everyone who has a faulty one, since a trade asks about no others.
fn edges_of_traders(faulty: &[(u32, u32)], drawn: &Drawn) -> Result<Keys> {
    let mut traders = vec![0u64; drawn.nodes.div_ceil(64) as usize];
    for person in faulty.iter().flat_map(|&(a, b)| [a, b]) {
        traders[person as usize / 64] |= 1 << (person % 64);
    }
    let trades = |person: u32| traders[person as usize / 64] >> (person % 64) & 1 == 1;
    let edges = drawn.from.iter().zip(&drawn.to).filter(|&(&a, &b)| trades(a) | trades(b));
    let traders: u64 = traders.iter().map(|word| u64::from(word.count_ones())).sum();
    let likely = 2 * traders * drawn.to.len() as u64 / u64::from(drawn.nodes);
    let room = drawn.to.len().min(likely as usize) + faulty.len();
    let mut taken = Keys::new(pairs_among(drawn.nodes + 1), room);
    for (&a, &b) in edges {
        drawn.control.check()?;
        taken.insert(place(a, b));
    }
    Ok(taken)
}
