//! Stands in for `avx2` on other processors. There is no value of its type.

use super::{Delay, Group, Key, LANES, Purpose, Skips, Taus88, Words};

#[derive(Debug, Clone, Copy)]
pub(super) enum Avx2 {}

impl Avx2 {
    pub fn get() -> Option<Self> {
        None
    }

    pub fn seed(self, _: &mut Group, _: Key, _: Purpose) {}
    pub fn skip(self, _: &mut Group, _: &[Skips; LANES], _: bool) {}
    pub fn wait(self, _: &mut Group, _: &[Delay; LANES], _: &mut Words) {}
    pub fn octet(self, _: Skips, _: &[(Taus88, u64)], _: &mut [[u32; 8]]) {}
    pub fn first_outputs(self, _: Key, _: Purpose, _: (&[u32], &[u32]), _: &mut [u32]) {}
    pub fn failures_of(self, _: Skips, _: &mut [[u32; 8]]) {}
}
