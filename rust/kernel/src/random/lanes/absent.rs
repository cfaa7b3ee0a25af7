//! Stands in for `avx2` on other processors. There is no value of its type.

use super::rows::{Group, Passes, Wait};
use super::{Hits, Key, LANES, Places, Purpose, Skips, Streams, Taus88, Words};

#[derive(Debug, Clone, Copy)]
pub(super) enum Avx2 {}

impl Avx2 {
    pub fn get() -> Option<Self> {
        None
    }

    pub fn seed(self, _: &mut Streams, _: Key, _: Purpose) {}
    pub fn next(self, _: &mut Streams, _: &mut Words) {}
    pub fn part(self, _: &mut [Group; 2], _: &[Skips; LANES]) {}
    pub fn hits(
        self,
        _: &mut [Group; 2],
        _: &[Skips; LANES],
        _: &mut Passes,
        _: bool,
        _: &mut Hits,
    ) {
    }
    pub fn keep_hits(self, _: &mut Hits, _: Places) {}
    pub fn at_most(self, _: &Words, _: usize, _: u32, _: &mut Places) {}
    pub fn wait(self, _: &Hits, _: &[Wait; LANES], _: &mut Words, _: &mut Words, _: &mut Places) {}
    pub fn octet(self, _: Skips, _: &[(Taus88, u64)], _: &mut [[u32; 8]]) {}
    pub fn failures_of(self, _: Skips, _: &mut Words, _: usize) {}
    pub fn count_reached(self, _: &[u32], _: &mut Words, _: usize) {}
}
