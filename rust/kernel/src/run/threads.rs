//! Peers that are threads of one process.

use super::batch::locked;
use crate::{Error, Message, Peers, Result};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

/// A step can take less time than waking a thread does, so one that waits stays awake up to this
/// long. It does not yield, which on a busy machine gives away a whole turn at every meeting.
const AWAKE: Duration = Duration::from_micros(400);

/// One thread's connection to the others. Dropping it releases any that wait for it, with an error.
#[derive(Debug)]
pub(crate) struct ThreadPeers {
    number: u32,
    meetings: u64,
    /// How long this thread spins before it sleeps. The time shrinks while waits outlast `AWAKE`,
    /// as they do when the others have no core.
    patience: Duration,
    shared: Arc<Shared>,
}

#[derive(Debug)]
struct Shared {
    /// Two mailboxes for each sender, each with its messages by receiver.
    mailboxes: [Vec<Mutex<Mailbox>>; 2],
    arrivals: AtomicU64,
    is_broken: AtomicBool,
    sleepers: Mutex<u32>,
    bell: Condvar,
}

/// Meetings use two mailboxes by turns, so a quick thread can't write where a slow one still reads.
#[derive(Debug, Default)]
struct Mailbox {
    messages: Vec<Vec<Message>>,
    values: Vec<i64>,
}

impl ThreadPeers {
    pub fn of(count: usize) -> impl Iterator<Item = Self> {
        let mailboxes = || (0..count).map(|_| Mutex::default()).collect();
        let shared = Arc::new(Shared {
            mailboxes: [mailboxes(), mailboxes()],
            arrivals: AtomicU64::new(0),
            is_broken: AtomicBool::new(false),
            sleepers: Mutex::new(0),
            bell: Condvar::new(),
        });
        (0..count as u32).map(move |number| Self {
            number,
            meetings: 0,
            patience: AWAKE,
            shared: shared.clone(),
        })
    }

    /// Leaves something in this thread's mailbox, waits for the others, and returns all the mailboxes.
    fn meet(&mut self, leave: impl FnOnce(&mut Mailbox)) -> Result<&[Mutex<Mailbox>]> {
        self.meetings += 1;
        let shared = &*self.shared;
        let mailboxes = &shared.mailboxes[self.meetings as usize % 2];
        leave(&mut locked(&mailboxes[self.number as usize]));
        let everyone = self.meetings * mailboxes.len() as u64;
        if shared.arrivals.fetch_add(1, SeqCst) + 1 == everyone {
            shared.ring();
            return Ok(mailboxes);
        }
        let all_came = || shared.arrivals.load(SeqCst) >= everyone;
        let (waits, since) = (|| !all_came() && !shared.is_broken.load(SeqCst), Instant::now());
        while waits() && since.elapsed() < self.patience {
            std::hint::spin_loop();
        }
        if waits() {
            let mut sleepers = locked(&shared.sleepers);
            *sleepers += 1;
            if let Ok(mut sleepers) = shared.bell.wait_while(sleepers, |_| waits()) {
                *sleepers -= 1;
            }
        }
        self.patience = if since.elapsed() < AWAKE { AWAKE } else { self.patience / 2 };
        if all_came() { Ok(mailboxes) } else { Err(Error::Cancelled) }
    }
}

impl Shared {
    fn ring(&self) {
        if *locked(&self.sleepers) > 0 {
            self.bell.notify_all();
        }
    }
}

impl Drop for ThreadPeers {
    fn drop(&mut self) {
        self.shared.is_broken.store(true, SeqCst);
        self.shared.ring();
    }
}

impl Peers for ThreadPeers {
    fn place(&self) -> (u32, u32) {
        (self.number, self.shared.mailboxes[0].len() as u32)
    }

    fn exchange(
        &mut self,
        outgoing: &mut [Vec<Message>],
        incoming: &mut Vec<Message>,
    ) -> Result<()> {
        let number = self.number as usize;
        let mailboxes = self.meet(|mailbox| {
            mailbox.messages.resize_with(outgoing.len(), Vec::new);
            mailbox.messages.swap_with_slice(outgoing);
        })?;
        for mailbox in mailboxes[number + 1..].iter().chain(&mailboxes[..number]) {
            incoming.append(&mut locked(mailbox).messages[number]);
        }
        Ok(())
    }

    fn add_up(&mut self, values: &mut [i64]) -> Result<()> {
        let number = self.number as usize;
        let mailboxes = self.meet(|mailbox| values.clone_into(&mut mailbox.values))?;
        for mailbox in mailboxes[number + 1..].iter().chain(&mailboxes[..number]) {
            values.iter_mut().zip(&locked(mailbox).values).for_each(|(sum, value)| *sum += value);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Partition;

    fn on_each<T: Send>(count: usize, work: impl Fn(&mut Partition, u32) -> T + Sync) -> Vec<T> {
        std::thread::scope(|scope| {
            let start = |peers: ThreadPeers| {
                let (number, work) = (peers.number, &work);
                let mut part = Partition::default();
                part.peers = Some(Box::new(peers));
                part.start(100);
                scope.spawn(move || work(&mut part, number))
            };
            let threads: Vec<_> = ThreadPeers::of(count).map(start).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }

    #[test]
    fn the_lowest_are_found_across_parts_and_repeats() {
        let lists = [vec![(1, 0), (5, 1), (5, 1), (9, 2)], vec![], vec![(5, 0), (u64::MAX, 7)]];
        let wanted = [[0, 0], [1, 0], [1, 1], [2, 1], [3, 1], [4, 1], [4, 2], [4, 2]];
        for (count, [first, last]) in wanted.into_iter().enumerate() {
            let shares = on_each(3, |part, at| part.among_lowest(&lists[at as usize], count));
            assert_eq!(shares, [Ok(first), Ok(0), Ok(last)]);
        }
    }

    #[test]
    fn a_thread_that_leaves_releases_the_others() {
        let totals = on_each(3, |part, number| {
            let first = part.total(1);
            if number == 1 {
                std::thread::sleep(25 * AWAKE);
                return (first, Ok(0));
            }
            (first, part.total(1))
        });
        assert_eq!(totals[0], (Ok(3), Err(Error::Cancelled)));
    }
}
