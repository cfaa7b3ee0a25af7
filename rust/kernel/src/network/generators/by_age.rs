//! Blocks of people by their age at the start, with the contacts of a matrix between them.

use super::{Blocks, Drawn, Streams};
use crate::error::require;
use crate::model::ages::Ages;
use crate::random::Key;
use crate::{Error, Result};
use std::sync::Arc;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ByAge {
    ages: Ages,
    /// The first day of each group, and the contacts that someone in each has with each.
    starts: Vec<u32>,
    matrix: Arc<Vec<Vec<f64>>>,
}

impl ByAge {
    pub(super) fn new(
        ages: Option<&Ages>,
        starts: &[u32],
        matrix: &Arc<Vec<Vec<f64>>>,
    ) -> Result<Self> {
        let sound = |row: &Vec<f64>| {
            row.len() == starts.len() && row.iter().all(|x| (0.0..=1e6).contains(x))
        };
        let square = matrix.len() == starts.len() && matrix.iter().all(sound);
        let ordered = starts.first() == Some(&0) && starts.is_sorted();
        require(square && ordered, "a contact matrix that does not suit its ages")?;
        let ages = ages.cloned().ok_or(Error::Malformed("a contact matrix without ages".into()))?;
        Ok(Self { ages, starts: starts.to_vec(), matrix: matrix.clone() })
    }

    pub fn starts(&self) -> &[u32] {
        &self.starts
    }

    /// The group of someone who is `age` days old.
    pub fn group(&self, age: u32) -> usize {
        self.starts.partition_point(|&start| start <= age) - 1
    }

    /// The contacts of someone in group `a` with group `b`. A survey's two counts of the edges
    /// between them seldom agree with a population's sizes, so this takes their mean.
    pub fn contacts(&self, sizes: &[f64], a: usize, b: usize) -> f64 {
        let edges = (sizes[a] * self.matrix[a][b] + sizes[b] * self.matrix[b][a]) / 2.0;
        if sizes[a] > 0.0 && sizes[b] > 0.0 { edges / sizes[a] } else { 0.0 }
    }

    /// The mean degree, and the matrix's leading eigenvalue.
    pub(super) fn moments(&self) -> (f64, f64) {
        let groups = 0..self.starts.len();
        let below =
            |group: usize| self.starts.get(group).map_or(1.0, |&age| self.ages.share_below(age));
        let shares: Vec<f64> =
            groups.clone().map(|group| below(group + 1) - below(group)).collect();
        let reached = |from: &[f64]| -> Vec<f64> {
            let into = |b| groups.clone().map(|a| from[a] * self.contacts(&shares, a, b)).sum();
            groups.clone().map(into).collect()
        };
        let (mean, mut mix, mut growth) = (reached(&shares).iter().sum(), shares.clone(), 0.0);
        for _ in 0..40 {
            let next = reached(&mix);
            growth = next.iter().sum::<f64>().max(1e-300);
            mix.iter_mut().zip(next).for_each(|(own, next)| *own = (*own + next / growth) / 2.0);
        }
        (mean, growth)
    }

    /// The groups as blocks of consecutive people, from the number in each.
    pub(super) fn blocks(&self, counts: Vec<u32>) -> Result<Blocks> {
        let sizes: Vec<f64> = counts.iter().map(|&count| count.into()).collect();
        let chance =
            |a, b| (self.contacts(&sizes, a, b) / (sizes[b] - f64::from(a == b)).max(1.0)).min(1.0);
        let chances =
            (0..sizes.len()).map(|a| (0..sizes.len()).map(|b| chance(a, b)).collect()).collect();
        let (nodes, counts) = (counts.iter().sum(), Some(Arc::new(counts)));
        Blocks::new("", nodes, counts, None, Some(Arc::new(chances)), (0.0, 0.0))
    }

    /// `key` is the one that the ages are drawn with.
    pub(super) fn draw(&self, key: Key, stream: impl Streams, drawn: &mut Drawn) -> Result<()> {
        let mut members = vec![Vec::new(); self.starts.len()];
        for person in 0..drawn.nodes {
            drawn.control.check()?;
            let age = self.ages.at_start(key, person);
            members[self.group(age)].push(person);
        }
        self.blocks(members.iter().map(|group| group.len() as u32).collect())?
            .draw(stream, drawn)?;
        let people = members.concat();
        drawn.from.iter_mut().chain(&mut drawn.to).for_each(|end| *end = people[*end as usize]);
        Ok(())
    }
}
