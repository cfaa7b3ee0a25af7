//! Choosing who starts outside the first state.

use crate::model::{Chosen, Model};
use crate::people::People;
use crate::random::{Key, Purpose};
use crate::split::Part;
use crate::{Control, Error, Result, choosing};

/// Sets the initial states in `people`, and adds everyone placed to `placed`: in every part alike.
///
/// Each state has its own stream, so that asking for one more case keeps the others.
pub(crate) fn place(
    model: &Model,
    key: Key,
    (degree, age): (impl Fn(u32) -> u32, impl Fn(u32) -> Option<u32>),
    (people, part): (&mut People, &mut Part),
    placed: &mut Vec<(u32, u8)>,
    control: &Control,
) -> Result<()> {
    let mut offer = |people: &mut People, person: u32, state: u8| {
        let free = people.state(person) == 0;
        if free {
            people.set_state(person, state);
            placed.push((person, state));
        }
        free
    };
    let mut free = model.size;
    for (state, ids) in &model.named {
        free -= ids.iter().filter(|&&person| offer(people, person, *state)).count() as u32;
    }
    for Chosen { key: name, state, count, by, among } in &model.chosen {
        let mut ranked = Vec::new();
        for person in part.block.among(among.as_deref().map(Vec::as_slice), model.size) {
            control.check()?;
            if people.state(person) == 0 {
                let stream = key.stream(Purpose::Choice, person, 0, (*state).into());
                ranked.push((by.rank(|| degree(person), age(person), stream), person));
            }
        }
        let open = part.total(ranked.len())?;
        if open < *count as usize {
            let rule = format_args!("only {open} of them are not in other states");
            return Err(Error::invalid(name, format_args!("{count} people"), rule));
        }
        let first = choosing::first(ranked, *count as usize, part)?;
        let first = part.gather(first.into_iter().map(|(_, person)| person).collect())?;
        free -= first.into_iter().filter(|&person| offer(people, person, *state)).count() as u32;
    }
    let mut wanted_later = Vec::new();
    for &(state, count) in &model.drawn {
        let mut stream = key.stream(Purpose::Initial, state.into(), 0, 0);
        let mut wanted = count;
        // Drawing until someone is free slows down as people run out.
        while wanted > 0 && free > model.size / 8 {
            control.check()?;
            let taken = u32::from(offer(people, stream.below(model.size), state));
            (wanted, free) = (wanted - taken, free - taken);
        }
        if wanted > 0 {
            wanted_later.push((state, wanted, stream));
        }
    }
    for (state, mut wanted, mut stream) in wanted_later {
        // One pass takes each free person with chance wanted / unseen (Knuth's algorithm S).
        let mut unseen = free;
        free -= wanted;
        for person in 0..model.size {
            control.check()?;
            if people.state(person) == 0 {
                if stream.below(unseen) < wanted {
                    people.set_state(person, state);
                    placed.push((person, state));
                    wanted -= 1;
                }
                unseen -= 1;
            }
        }
    }
    Ok(())
}
