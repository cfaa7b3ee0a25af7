//! From a run's log to its chains of transmission. Someone who is infected twice is two cases.

use crate::engine::{Event, Infection, PersonMap};

/// An infection, or the start of a chain: someone who came to an active state in another way.
#[derive(Debug, Clone, Copy)]
struct Case {
    step: u32,
    person: u32,
    /// The infector, and the layer in which they met.
    source: Option<(u32, u8)>,
    /// The number of the infector's latest case before this step.
    parent: Option<u32>,
}

/// The table of cases, by step and then by person, as these columns one after another: the case's
/// number, person, step, infector, parent, layer, generation, the steps since the parent, and
/// secondary cases. A cell is -1 where a case has no infector or no parent.
///
/// The infections, and the moves into active states, are in order of step. `active` has a bit for each state that is infectious or
/// leads to one that is, and `people` is the number of ids.
pub(super) fn table(
    events: &[Event],
    infections: &[Infection],
    active: u64,
    people: u32,
) -> Vec<i64> {
    let cases = cases(events, infections, active, people);
    let (mut generations, mut secondary) = (vec![0; cases.len()], vec![0; cases.len()]);
    for (number, case) in cases.iter().enumerate() {
        if let Some(parent) = case.parent {
            generations[number] = generations[parent as usize] + 1;
            secondary[parent as usize] += 1;
        }
    }
    let interval = |case: &Case| Some(case.step - cases[case.parent? as usize].step);
    let cell = |value: Option<u32>| value.map_or(-1, i64::from);
    let mut cells = Vec::with_capacity(9 * cases.len());
    cells.extend(0..cases.len() as i64);
    cells.extend(cases.iter().map(|case| i64::from(case.person)));
    cells.extend(cases.iter().map(|case| i64::from(case.step)));
    cells.extend(cases.iter().map(|case| cell(case.source.map(|(infector, _)| infector))));
    cells.extend(cases.iter().map(|case| cell(case.parent)));
    cells.extend(cases.iter().map(|case| cell(case.source.map(|(_, layer)| layer.into()))));
    cells.extend(generations);
    cells.extend(cases.iter().map(|case| cell(interval(case))));
    cells.extend(secondary);
    cells
}

fn cases(events: &[Event], mut infections: &[Infection], active: u64, people: u32) -> Vec<Case> {
    let entries = entries(events, active);
    let mut entries = &entries[..];
    let mut cases: Vec<Case> = Vec::with_capacity(entries.len().max(infections.len()));
    // Each person's latest case, counted from 1.
    let mut latest = PersonMap::<u32>::default();
    latest.start(0..people);
    loop {
        let next = [entries.first().map(|one| one.0), infections.first().map(|one| one.step)];
        let Some(step) = next.into_iter().flatten().min() else { return cases };
        let earlier = cases.len();
        let mark = |cases: &[Case], latest: &mut PersonMap<u32>| {
            for (number, case) in (earlier as u32 + 1..).zip(&cases[earlier..]) {
                latest.set(case.person, number);
            }
        };
        let (infected, entered);
        (infected, infections) =
            infections.split_at(infections.partition_point(|i| i.step == step));
        (entered, entries) = entries.split_at(entries.partition_point(|entry| entry.0 == step));
        cases.extend(infected.iter().map(|one| Case {
            step,
            person: one.target,
            source: Some((one.source, one.layer)),
            parent: latest.get(one.source).checked_sub(1),
        }));
        mark(&cases, &mut latest);
        let roots = entered.iter().filter(|entry| latest.get(entry.1) as usize <= earlier);
        cases.extend(roots.map(|&(_, person)| Case { step, person, source: None, parent: None }));
        let begun = &mut cases[earlier..];
        if begun.len() > infected.len() || !begun.is_sorted_by_key(|case| case.person) {
            begun.sort_unstable_by_key(|case| case.person);
            mark(&cases, &mut latest);
        }
    }
}

/// The step and the person of each move into the active states from outside them.
fn entries(events: &[Event], active: u64) -> Vec<(u32, u32)> {
    // Each event is written, and kept by moving on, because a branch here can't be predicted.
    let (mut entries, mut kept) = (vec![(0, 0); events.len()], 0);
    for event in events {
        entries[kept] = (event.step, event.person);
        kept += (active >> event.to & !(active >> event.from) & 1) as usize;
    }
    entries.truncate(kept);
    entries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parent_is_the_infector_s_latest_case_before_the_step() {
        let event = |(step, person, from, to)| Event { step, person, from, to };
        let infection = |(step, target, source)| Infection { step, target, source, layer: 2 };
        // 7 starts, and infects 3. In step 4, 1 is imported, and 3 infects 7 again, who infects 9.
        let events = [(0, 7, 0, 1), (1, 3, 0, 1), (2, 7, 1, 0), (4, 7, 0, 1), (4, 1, 0, 1)];
        let infections = [(1, 3, 7), (4, 9, 7), (4, 7, 3)];
        let cells = table(&events.map(event), &infections.map(infection), 0b10, 10);
        let columns = [
            [0, 1, 2, 3, 4],
            [7, 3, 1, 7, 9],
            [0, 1, 4, 4, 4],
            [-1, 7, -1, 3, 7],
            [-1, 0, -1, 1, 0],
            [-1, 2, -1, 2, 2],
            [0, 1, 0, 2, 1],
            [-1, 1, -1, 3, 4],
            [2, 1, 0, 0, 0],
        ];
        assert_eq!(cells, columns.as_flattened());
    }
}
