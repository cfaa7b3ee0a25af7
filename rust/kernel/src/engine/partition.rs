//! One run, split by blocks of people among threads or among MPI ranks.
//!
//! A part holds its own people and their contacts. It draws their candidates, and posts each to the
//! part that has the target. Every draw is keyed by a person, so the split changes no bit.

use crate::{Block, Result};
use std::fmt::Debug;

/// What one part sends to another: three words, whose meaning is up to the sender.
pub type Message = [u32; 3];

/// People with their ranks, as (rank, person).
pub(crate) type Ranked = Vec<(u64, u32)>;

/// One part's connection to the others. All the parts make the same calls in the same order.
pub trait Peers: Debug + Send + Sync {
    /// This part's number, and how many parts there are.
    fn place(&self) -> (u32, u32);

    /// Empties each of `outgoing` to the part of its number, and adds what arrives to `incoming`.
    /// The order may change, but lists of pairs of messages must arrive with each pair together.
    fn exchange(
        &mut self,
        outgoing: &mut [Vec<Message>],
        incoming: &mut Vec<Message>,
    ) -> Result<()>;

    /// Replaces each value by its sum over the parts.
    fn add_up(&mut self, values: &mut [i64]) -> Result<()>;
}

/// An engine's share of a run. Without peers it is the whole, and every sum is its own value.
#[derive(Debug, Default)]
pub(crate) struct Partition {
    pub peers: Option<Box<dyn Peers>>,
    block: Block,
    outgoing: Vec<Vec<Message>>,
}

impl Partition {
    /// Prepares for a run of `size` people, and returns this part's block of them.
    pub fn start(&mut self, size: u32) -> Block {
        let (number, count) = self.place();
        self.block = Block::new(size, number, count);
        self.outgoing.resize_with(self.peers.as_ref().map_or(0, |_| count as usize), Vec::new);
        self.outgoing.iter_mut().for_each(Vec::clear);
        self.block
    }

    pub fn place(&self) -> (u32, u32) {
        self.peers.as_ref().map_or((0, 1), |peers| peers.place())
    }

    #[inline]
    pub fn is_split(&self) -> bool {
        self.peers.is_some()
    }

    /// Sends a message, at the next `deliver`, to the part that has this person. The run must be
    /// split.
    #[inline(always)]
    pub fn post(&mut self, person: u32, message: Message) {
        self.outgoing[self.block.holder(person)].push(message);
    }

    /// Replaces `incoming` by what all the parts have posted to this one.
    pub fn deliver(&mut self, incoming: &mut Vec<Message>) -> Result<()> {
        incoming.clear();
        let Some(peers) = &mut self.peers else { return Ok(()) };
        std::mem::swap(incoming, &mut self.outgoing[peers.place().0 as usize]);
        peers.exchange(&mut self.outgoing, incoming)
    }

    pub fn add_up(&mut self, values: &mut [i64]) -> Result<()> {
        self.peers.as_mut().map_or(Ok(()), |peers| peers.add_up(values))
    }

    pub fn total(&mut self, own: usize) -> Result<usize> {
        let mut sum = [own as i64];
        self.add_up(&mut sum).map(|()| sum[0] as usize)
    }

    pub fn least(&mut self, own: u32) -> Result<u32> {
        Ok(self.gather(vec![own])?.into_iter().fold(own, u32::min))
    }

    /// The values of all the parts, in no promised order.
    pub fn gather(&mut self, own: Vec<u32>) -> Result<Vec<u32>> {
        if !self.is_split() {
            return Ok(own);
        }
        for messages in &mut self.outgoing {
            messages.extend(own.iter().map(|&value| [value, 0, 0]));
        }
        let mut all = Vec::new();
        self.deliver(&mut all).map(|()| all.iter().map(|message| message[0]).collect())
    }

    /// This part's share of the `count` people of lowest rank in all the parts, in no promised
    /// order.
    pub fn lowest(&mut self, mut ranked: Ranked, count: usize) -> Result<Ranked> {
        if count < ranked.len() {
            ranked.select_nth_unstable(count);
            ranked.truncate(count);
        }
        if self.is_split() {
            ranked.sort_unstable();
            ranked.truncate(self.among_lowest(&ranked, count)?);
        }
        Ok(ranked)
    }

    /// How many of this part's ranked people, which are sorted, are among the `count` lowest of all
    /// the parts. Bisection finds that without sending any.
    pub fn among_lowest(&mut self, sorted: &[(u64, u32)], count: usize) -> Result<usize> {
        if !self.is_split() || count == 0 || self.total(sorted.len())? <= count {
            return Ok(count.min(sorted.len()));
        }
        let below = |bound: u128| {
            sorted.partition_point(|one| (u128::from(one.0) << 32 | u128::from(one.1)) < bound)
        };
        let (mut bound, mut taken) = (0, 0);
        for bit in (0..96).rev() {
            let total = self.total(below(bound | 1 << bit))?;
            if total <= count {
                (bound, taken) = (bound | 1 << bit, total);
            }
            if taken == count {
                break;
            }
        }
        // Any that are still wanted are one person, listed several times.
        Ok(below(bound + 1).min(below(bound) + count - taken))
    }

    pub fn bytes(&self) -> usize {
        self.outgoing.iter().map(|messages| size_of::<Message>() * messages.capacity()).sum()
    }
}
