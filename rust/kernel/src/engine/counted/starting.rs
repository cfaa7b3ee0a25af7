//! The strata of a counted population, and its people's states at the start.

use super::Move;
use crate::engine::{Run, RunState};
use crate::model::Model;
use crate::model::counting::Counting;
use crate::random::{Coin, Purpose, choose};
use crate::{Control, Result};

impl RunState {
    /// Counts the people of each stratum. All are in the first state.
    pub(in crate::engine) fn start_counted(
        &mut self,
        model: &Model,
        counting: &Counting,
        control: &Control,
    ) -> Result<()> {
        self.headcounts.resize(counting.strata * counting.width, 0);
        let Some(strata) = &model.strata else {
            self.headcounts[0] = model.size;
            return Ok(());
        };
        let ages = model.ages.as_ref();
        let key = self.id.shared_key(ages.map_or(1, |ages| ages.runs_per_network));
        let mut add = |stratum: u16, people: u32| {
            self.headcounts[usize::from(stratum) * counting.width] += people;
        };
        match ages.filter(|ages| !ages.follow_ids() && !strata.has_kinds()) {
            Some(ages) => {
                let (mut stream, mut left) = (key.stream(Purpose::Age, 0, 1, 0), model.size);
                for (band, &first) in (0..).zip(strata.bands()) {
                    let below = ages.share_below(first);
                    let next = strata.next_band(band).map_or(1.0, |age| ages.share_below(age));
                    let chance = if next < 1.0 { (next - below) / (1.0 - below) } else { 1.0 };
                    let people = Coin::new(chance).toss(left, &mut stream);
                    add(band, people);
                    left -= people;
                }
            }
            // A table of people has already taken a pass over everyone to read.
            None => {
                for person in 0..model.size {
                    control.check()?;
                    add(strata.of(person, ages.map_or(0, |ages| ages.at_start(key, person))), 1);
                }
            }
        }
        let all = strata.iter().zip(self.headcounts.chunks(counting.width));
        for (stratum, own) in all.take_while(|_| ages.is_some()) {
            self.row[model.layout.by_age(stratum.group)] += i64::from(own[0]);
        }
        Ok(())
    }
}

impl Run<'_> {
    /// Draws the initial people from all the strata together.
    pub(in crate::engine) fn place_counted_people(&mut self, counting: &Counting) {
        let mut step = self.counted_step(counting);
        for &(to, wanted) in &step.model.initial.drawn {
            let headcounts = &mut step.state.headcounts;
            let free: Vec<_> = headcounts.chunks(counting.width).map(|own| (own[0], 1.0)).collect();
            for (stratum, people) in choose(&free, wanted, &mut step.stream).into_iter().enumerate()
            {
                headcounts[stratum * counting.width] -= people;
                step.moves.push(Move { stratum, from: 0, to, people });
            }
        }
        step.enter();
    }
}
