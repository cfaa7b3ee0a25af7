//! Events by the step in which they fall due.
//!
//! A step's bucket is a chain of small chunks from one pool. Chunks are handed back as they are
//! read, so memory follows the events that are pending, and an empty step costs one word.

use crate::model::clock::Clock;

/// The usual number of events in a chunk.
pub(crate) const CHUNK: usize = 64;

/// The chunk for events that fall due far and wide. Steps of under an hour have few each, and full
/// chunks would spread those past the cache.
pub(crate) fn scattered(clock: Clock) -> usize {
    if clock.per_day > 24 { 4 } else { CHUNK }
}

/// Events that are added in any order, and taken out step by step.
#[derive(Debug, Default)]
pub(crate) struct Calendar<T> {
    /// By step: one past the latest event's place in `events`, or 0 for none. It grows on demand.
    tops: Vec<usize>,
    last_step: u32,
    /// A chunk has 2 to this power of places.
    shift: u32,
    mask: usize,
    events: Vec<T>,
    /// By chunk: the top of the bucket before this chunk was added to it.
    below: Vec<usize>,
    free: Vec<usize>,
    /// The chunks that have been handed out since the start.
    used: usize,
    /// The latest step that has had an event. Later buckets need not be cleared for a new run.
    latest: usize,
}

/// A clone has only the chunks that are in use, so it costs the events that are pending.
impl<T: Copy + Default> Clone for Calendar<T> {
    fn clone(&self) -> Self {
        let Self { last_step, shift, mask, .. } = *self;
        let mut copy = Self { last_step, shift, mask, ..Self::default() };
        if self.is_empty() {
            return copy;
        }
        (copy.used, copy.latest) = (self.used - self.free.len(), self.latest);
        copy.events.reserve(copy.used << shift);
        copy.tops = self.tops[..=self.latest].to_vec();
        for own in &mut copy.tops {
            let mut top = *own;
            if top != 0 {
                *own = copy.events.len() + ((top - 1) & mask) + 1;
            }
            while top != 0 {
                let chunk = (top - 1) >> shift;
                copy.events.extend_from_slice(&self.events[chunk << shift..][..1 << shift]);
                top = self.below[chunk];
                // Only a bucket's first chunk can be part full.
                copy.below.push(if top == 0 { 0 } else { copy.events.len() + (1 << shift) });
            }
        }
        copy
    }
}

impl<T: Copy + Default> Calendar<T> {
    /// Empties the calendar for a run of that many steps. `chunk` is a power of two.
    pub fn start(&mut self, last_step: u32, chunk: usize) {
        let shift = chunk.ilog2();
        if std::mem::replace(&mut self.shift, shift) != shift {
            self.below.clear();
        }
        if !self.is_empty() {
            self.tops[..=self.latest].fill(0);
        }
        self.tops.truncate(last_step as usize + 1);
        (self.last_step, self.mask) = (last_step, chunk - 1);
        self.free.clear();
        (self.used, self.latest) = (0, 0);
    }

    pub fn is_empty(&self) -> bool {
        self.free.len() == self.used
    }

    /// Adds an event, unless it is due after the last step.
    #[inline(always)]
    pub fn add(&mut self, step: u32, event: T) {
        let place = self.reserve(step);
        if let Some(cell) = self.events.get_mut(place) {
            *cell = event;
        }
    }

    /// Adds an event for each of the steps, which `event` makes from its index. Places are found
    /// eight at a time, because a processor that has yet to learn where one event goes holds back
    /// its reads for the next.
    #[inline(always)]
    pub fn add_all(&mut self, steps: &[u32], event: impl Fn(usize) -> T) {
        let (lots, rest) = steps.as_chunks::<8>();
        for (first, &lot) in (0..).step_by(8).zip(lots) {
            let mut places = [0; 8];
            for (place, step) in places.iter_mut().zip(lot) {
                *place = self.reserve(step);
            }
            let events = &mut self.events[..];
            for (at, place) in (first..).zip(places) {
                if let Some(cell) = events.get_mut(place) {
                    *cell = event(at);
                }
            }
        }
        for (at, &step) in (8 * lots.len()..).zip(rest) {
            self.add(step, event(at));
        }
    }

    /// Takes a place in a step's bucket. After the last step, it gives a place that is not there.
    #[inline(always)]
    fn reserve(&mut self, step: u32) -> usize {
        match self.tops.get_mut(step as usize) {
            Some(top) if *top & self.mask != 0 => std::mem::replace(top, *top + 1),
            _ if step > self.last_step => usize::MAX,
            _ => self.new_chunk(step),
        }
    }

    /// Adds a chunk to a step's bucket, and takes and returns the chunk's first place.
    #[cold]
    fn new_chunk(&mut self, step: u32) -> usize {
        if self.tops.len() <= step as usize {
            self.tops.resize(step as usize + 1, 0);
        }
        self.latest = self.latest.max(step as usize);
        let chunk = self.free.pop().unwrap_or_else(|| {
            self.used += 1;
            self.used - 1
        });
        if chunk == self.below.len() {
            self.below.push(0);
            self.events.resize((chunk + 1) << self.shift, T::default());
        }
        self.below[chunk] =
            std::mem::replace(&mut self.tops[step as usize], (chunk << self.shift) + 1);
        chunk << self.shift
    }

    #[inline]
    pub fn has(&self, step: u32) -> bool {
        self.tops.get(step as usize).is_some_and(|&top| top != 0)
    }

    /// Moves up to `most` of a step's events into `out`, in no promised order. False if there are
    /// none. `most` is at least a chunk.
    #[inline(always)]
    pub fn take(&mut self, step: u32, out: &mut Vec<T>, most: usize) -> bool {
        let Some(top @ 1..) = self.tops.get_mut(step as usize) else { return false };
        out.clear();
        while *top != 0 && out.len() + (1 << self.shift) <= most {
            let chunk = (*top - 1) >> self.shift;
            out.extend_from_slice(&self.events[chunk << self.shift..*top]);
            *top = self.below[chunk];
            self.free.push(chunk);
        }
        true
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.events[..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_event_comes_out_once_in_its_step() {
        let (mut calendar, mut out) = (Calendar::default(), Vec::new());
        calendar.start(9, CHUNK);
        calendar.add(2, 7777);
        calendar.start(4, CHUNK);
        let steps: Vec<u32> = (0..1195).map(|event| event % 6).collect();
        calendar.add_all(&steps, |event| event as u32);
        (1195..1200).for_each(|event| calendar.add(event % 6, event));
        for step in 0..=4 {
            calendar = if step % 2 == 1 { calendar.clone() } else { calendar };
            let mut seen: Vec<u32> = Vec::new();
            while calendar.take(step, &mut out, 2 * CHUNK) {
                seen.extend(&out);
            }
            seen.sort_unstable();
            assert_eq!(seen, (step..1200).step_by(6).collect::<Vec<u32>>());
        }
        assert!(calendar.is_empty());
    }
}
