//! Who starts outside the first state.

use super::order::By;
use super::spec::{self, Selection, Spec};
use super::{Inputs, within_people};
use crate::error::{require, whole, within};
use crate::{Error, Result};
use std::sync::Arc;

/// The people to place, each with their state. The named come first, then the chosen, and then the
/// drawn.
#[derive(Debug, Default)]
pub(crate) struct Initial {
    /// People named by their ids.
    pub named: Vec<(u8, Arc<Vec<u32>>)>,
    pub chosen: Vec<Chosen>,
    /// Numbers of people to draw at random from everyone.
    pub drawn: Vec<(u8, u32)>,
    /// How many people are placed in all.
    pub count: u64,
}

/// A number of people to start in a state, taken in an order of choice.
#[derive(Debug)]
pub(crate) struct Chosen {
    pub key: String,
    pub state: u8,
    pub count: u32,
    pub by: By,
    /// The people to choose among, or None for everyone.
    pub among: Option<Arc<Vec<u32>>>,
}

impl Initial {
    pub fn new(spec: &Spec, inputs: &Inputs, point: &[f64], size: u32) -> Result<Self> {
        let (mut initial, mut shares, mut in_shares) = (Self::default(), 0.0, 0);
        for &spec::Initial { ref key, state, ref people, by, among } in &spec.initial {
            require((1..spec.states.len()).contains(&usize::from(state)), "a bad initial state")?;
            let among = among.map(|number| inputs.ids(number, size)).transpose()?;
            let (count, named) = match (people, &among) {
                (Selection::Ids(ids), _) => (0, Some(within_people(ids, size)?)),
                (Selection::Array(number), _) => (0, Some(inputs.ids(*number, size)?)),
                (Selection::Count(count), _) => {
                    let most = among.as_ref().map_or(u32::MAX, |ids| ids.len() as u32);
                    (whole(key, count.at(point), 0, most)?, None)
                }
                (Selection::Share(share), Some(ids)) => {
                    ((within(key, *share, 0.0, 1.0)? * ids.len() as f64 + 0.5) as u32, None)
                }
                (Selection::Share(share), None) => {
                    // Rounding the running total lets shares that make 100% place everyone once.
                    shares += within(key, *share, 0.0, 1.0)?;
                    let total = (shares * f64::from(size) + 0.5) as u64;
                    ((total - std::mem::replace(&mut in_shares, total)) as u32, None)
                }
            };
            initial.count += named.as_ref().map_or(count.into(), |ids| ids.len() as u64);
            match named {
                Some(ids) => initial.named.push((state, ids)),
                None if by == By::Random && among.is_none() => initial.drawn.push((state, count)),
                None => initial.chosen.push(Chosen { key: key.clone(), state, count, by, among }),
            }
        }
        if initial.count > u64::from(size) {
            let rule = format_args!("that is more than the population of {size}");
            return Err(Error::invalid("initial", format_args!("{} people", initial.count), rule));
        }
        Ok(initial)
    }
}
