//! What can be counted on a network.

use super::{Network, Weight};
use crate::{Control, Result};

const WEIGHT_CLASSES: usize = 32;

/// What R0 needs to know of a network. A timed one counts as if each contact were spread evenly
/// over its days.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Profile {
    /// The mean number of further contacts of someone who is reached along an edge.
    pub excess_degree: f64,
    /// The mean weights of equal shares of the edges, from the lightest.
    pub weights: Vec<f64>,
}

impl Network {
    /// The length of each person's row, in which a contact counts once for each of its days.
    pub fn degrees(&self) -> Vec<u32> {
        self.offsets.windows(2).map(|ends| (ends[1] - ends[0]) as u32).collect()
    }

    /// A person's number of contacts. Someone who is met on several days counts once.
    pub(crate) fn degree(&self, node: u32) -> u32 {
        let row = &self.neighbours[self.row(node)];
        if self.days.is_empty() {
            return row.len() as u32;
        }
        let mut met = row.to_vec();
        met.sort_unstable();
        met.dedup();
        met.len() as u32
    }

    pub(crate) fn mean_degree(&self) -> f64 {
        self.in_the_whole.unwrap_or(self.neighbours.len() as u64) as f64
            / f64::from(self.nodes.max(1))
    }

    pub(crate) fn profile(&self) -> &Profile {
        self.profile.get_or_init(|| {
            let degrees = self.degrees();
            let onward: u64 = if self.directed {
                self.neighbours.iter().map(|&node| self.row(node).len() as u64).sum()
            } else {
                degrees.iter().map(|&k| u64::from(k) * u64::from(k.saturating_sub(1))).sum()
            };
            let mut weights =
                if self.weights.is_empty() { vec![1.0] } else { self.weights.clone() };
            weights.sort_unstable_by(Weight::total_cmp);
            let (classes, days) = (WEIGHT_CLASSES.min(weights.len()), self.period.max(1));
            let mean = |class: usize| {
                let part = &weights
                    [class * weights.len() / classes..(class + 1) * weights.len() / classes];
                part.iter().map(|&weight| f64::from(weight)).sum::<f64>() / part.len() as f64
            };
            Profile {
                excess_degree: onward as f64 / self.neighbours.len().max(1) as f64,
                weights: (0..classes).map(|class| mean(class) / f64::from(days)).collect(),
            }
        })
    }

    /// The triangles at each node of an undirected, untimed network. Each is found once, from the
    /// corner of lowest degree, which keeps hubs from costing the square of theirs.
    pub fn triangles(&self, control: &Control) -> Result<Vec<u64>> {
        let degrees = self.degrees();
        let rank = |node: u32| (degrees[node as usize], node);
        let mut upward = Self { offsets: vec![0], ..Self::default() };
        for node in 0..self.nodes() {
            let row = self.neighbours[self.row(node)].iter();
            upward.neighbours.extend(row.filter(|&&other| rank(other) > rank(node)));
            upward.offsets.push(upward.neighbours.len());
        }
        let above = |node: u32| &upward.neighbours[upward.row(node)];
        let (mut counts, mut marked) = (vec![0; degrees.len()], vec![false; degrees.len()]);
        for node in 0..self.nodes() {
            control.check()?;
            above(node).iter().for_each(|&other| marked[other as usize] = true);
            for &second in above(node) {
                for &third in above(second).iter().filter(|&&third| marked[third as usize]) {
                    [node, second, third].iter().for_each(|&corner| counts[corner as usize] += 1);
                }
            }
            above(node).iter().for_each(|&other| marked[other as usize] = false);
        }
        Ok(counts)
    }
}
