//! The columns of a row.
//!
//! First come the people in each state, the step's entries to each, and its infections. With
//! interventions, their counts follow, and then a flag for each. With ages, each age group then has
//! columns like the first ones.

use crate::model::interventions::{COUNTS, Count};

/// The numbers of states, interventions and age groups, which set the columns.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    pub states: usize,
    pub interventions: usize,
    pub age_groups: usize,
}

impl Layout {
    pub fn infections(self) -> usize {
        2 * self.states
    }

    /// The first of the interventions' counts, which is also the width of the disease's columns.
    pub fn intervention_counts(self) -> usize {
        2 * self.states + 1
    }

    /// The first column of an age group.
    #[inline]
    pub fn by_age(self, group: usize) -> usize {
        let between = if self.interventions > 0 { COUNTS + self.interventions } else { 0 };
        self.intervention_counts() * (1 + group) + between
    }

    pub fn width(self) -> usize {
        self.by_age(self.age_groups)
    }

    /// The disease's column that this one is, or is an age group's part of.
    pub fn of_everyone(self, column: usize) -> Option<usize> {
        let by_age =
            column.checked_sub(self.by_age(0)).map(|place| place % self.intervention_counts());
        by_age.or((column < self.intervention_counts()).then_some(column))
    }

    /// Whether a column counts people, and not the events of one step.
    pub fn is_stock(self, column: usize) -> bool {
        let isolated = self.interventions > 0
            && column == self.intervention_counts() + Count::Isolated as usize;
        isolated || self.of_everyone(column).is_some_and(|column| column < self.states)
    }

    /// Moves people between two states in a row, or in an age group's part of one.
    #[inline(always)]
    pub fn count_transitions(self, row: &mut [i64], from: u8, to: u8, people: i64) {
        row[usize::from(from)] -= people;
        row[usize::from(to)] += people;
        row[self.states + usize::from(to)] += people;
    }

    /// Zeroes the events, for a new step.
    #[inline]
    pub fn clear(self, row: &mut [i64]) {
        row[self.states..self.intervention_counts()].fill(0);
        if row.len() == self.intervention_counts() {
            return;
        }
        if self.interventions > 0 {
            row[self.intervention_counts()..][..Count::Isolated as usize].fill(0);
        }
        for group in 0..self.age_groups {
            row[self.by_age(group)..][self.states..self.intervention_counts()].fill(0);
        }
    }
}
