//! Building one network in the buffers of the last, since fresh pages cost as much as some
//! generators do.

use super::{Block, Network};
use std::mem::take;

impl Network {
    /// Makes this a plain network of a block, whose rows are yet to be written.
    pub(super) fn reuse_for(&mut self, nodes: u32, block: Block) {
        let (offsets, neighbours) = (take(&mut self.offsets), take(&mut self.neighbours));
        let first = block.within(nodes).start;
        *self = Self { nodes, first, offsets, neighbours, ..Self::default() };
    }

    /// Frees the buffers before a list of edges is drawn, so that they don't add to the peak.
    pub(super) fn free_buffers(&mut self) {
        (self.offsets, self.neighbours) = Default::default();
    }

    /// Leaves only the first offset, and this many places for neighbours, which may hold anything.
    pub(super) fn make_room(&mut self, rows: usize, places: usize) {
        self.offsets.clear();
        self.offsets.reserve_exact(rows + 1);
        self.offsets.push(0);
        if self.neighbours.capacity() < places {
            // Growing would copy the old places. The next network may be a little larger than this.
            self.neighbours = Vec::new();
            self.neighbours = vec![0; places + 8 * places.isqrt()];
        }
        self.neighbours.resize(places, 0);
    }

    /// Drops the places after the last row, and frees them if they are many.
    pub(super) fn trim(&mut self) {
        self.neighbours.truncate(self.offsets[self.offsets.len() - 1]);
        if self.neighbours.len() < self.neighbours.capacity() / 8 * 7 {
            self.neighbours.shrink_to_fit();
        }
    }
}
