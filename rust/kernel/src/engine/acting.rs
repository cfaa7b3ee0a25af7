//! Carrying out interventions. All their draws are on streams of their own, so a run is the same as
//! one without them until one of them changes something.
//!
//! They go on and off by the day. A change of transmission or movement bears on all of its steps,
//! and imports come in its last. A dose, a result and an isolation come at the end of a step, and
//! bear on the next.

use super::{Engine, Move, degree};
use crate::choosing::Ranked;
use crate::model::Model;
use crate::people::{GONE, STRUCK};
use crate::policy::{Action, COUNTS, Campaign, Count, Intervention, Status, Testing};
use crate::random::{Key, LANES, Purpose};
use crate::standing::Brake;
use crate::{Control, Result, Taus88, choosing};

/// If an import finds nobody to infect in this many tries, it takes a pass over everyone.
const TRIES: u32 = 200;

/// Something that is due to happen to a person, by an intervention of this number.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Deed {
    kind: DeedKind,
    number: u8,
    person: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum DeedKind {
    #[default]
    Release,
    Wane,
    Protect,
    Detect,
    Quarantine,
}

/// One intervention in a run.
#[derive(Debug, Default)]
pub(super) struct Progress {
    pub status: Status,
    /// Those still to be vaccinated, the next one last; and the doses that are in stock.
    queue: Option<Ranked>,
    stock: f64,
    /// The step in which the queue was drawn.
    drawn: u32,
}

impl Engine {
    fn stream(
        &self,
        model: &Model,
        number: usize,
        purpose: Purpose,
        subject: u32,
        detail: u32,
    ) -> Taus88 {
        self.key.salted(model.policy.0[number].salt).stream(purpose, subject, self.step, detail)
    }

    fn count(&mut self, model: &Model, count: Count, change: i64) {
        self.row[model.layout.policy() + count as usize] += change;
    }

    /// Born by the previous row, and alive in this one.
    fn is_there(&mut self, model: &Model, person: u32) -> bool {
        let state = self.people.state(person);
        let born = model.schedule.as_ref().map_or(model.size, |s| s.ever(self.step.max(1) - 1));
        let dead = model.disease.states.get(usize::from(state)).is_some_and(|state| state.dead);
        person < born && state != GONE && !dead && self.lifespans.death(model, person) > self.step
    }

    /// Unless the person dies first.
    fn plan(&mut self, model: &Model, days: u32, kind: DeedKind, number: usize, person: u32) {
        let due = model.clock.later(self.step, days);
        if due < self.lifespans.death(model, person) {
            self.deeds.add(due, Deed { kind, number: number as u8, person });
        }
    }

    /// Which interventions are on today. It is called while the row is still yesterday's.
    pub(super) fn decide(&mut self, model: &Model) {
        let row = (self.step > 0).then_some(self.totals.or(&self.row));
        let day = model.clock.day(self.step);
        self.standing.brakes.clear();
        for (one, progress) in model.policy.0.iter().zip(&mut self.progress) {
            one.timing.decide(&mut progress.status, day, row);
            if let (&Action::Movement { factor, adherence }, true) =
                (&one.action, progress.status.is_on)
            {
                self.standing.brakes.push(Brake {
                    key: self.key.salted(one.salt),
                    factor,
                    adherence,
                });
            }
        }
        for (number, (factor, layer)) in
            self.standing.factors.iter_mut().zip(&model.layers).enumerate()
        {
            let forcing = |(one, progress): (&Intervention, &Progress)| match &one.action {
                Action::Forcing(forcing)
                    if progress.status.is_on && forcing.layers >> number & 1 == 1 =>
                {
                    forcing.at(day)
                }
                _ => 1.0,
            };
            *factor = model.policy.0.iter().zip(&self.progress).map(forcing).product::<f64>()
                / layer.lift;
        }
    }

    /// Whether a case may yet be imported.
    pub fn awaits_imports(&self, model: &Model) -> bool {
        model.policy.0.iter().zip(&self.progress).any(|(one, Progress { status, .. })| {
            let Action::Imports { count, per_day } = one.action else { return false };
            let ended = self.step / model.clock.per_day;
            let first_day_is_due = !status.is_on || ended < status.since || one.timing.repeats();
            (per_day > 0.0 || (count > 0 && first_day_is_due))
                && one.timing.may_return(status, ended)
        })
    }

    /// Marks the imported as infected, after those whom their contacts infected.
    pub(super) fn import(&mut self, model: &Model, control: &Control) -> Result<()> {
        let born = model.schedule.as_ref().map_or(model.size, |s| s.ever(self.step - 1));
        for (number, one) in model.policy.0.iter().enumerate() {
            let status = self.progress[number].status;
            let (Action::Imports { count, per_day }, true) = (&one.action, status.is_on) else {
                continue;
            };
            let daily = self.stream(model, number, Purpose::Imports, 0, 1).poisson(*per_day) as u32;
            let mut left =
                daily + if status.since == model.clock.day(self.step) { *count } else { 0 };
            while left > 0 {
                control.check()?;
                let mut stream = self.stream(model, number, Purpose::Imports, left, 0);
                let mut tries = (0..TRIES).map(|at| (at, stream.below(born), stream.uniform()));
                let found = tries.find(|&(_, person, luck)| {
                    self.part.block.has(person) && luck < self.openness(model, person)
                });
                let soonest = self.part.least(found.map_or(TRIES, |found| found.0))?;
                if soonest == TRIES {
                    break;
                }
                if let Some((_, person, _)) = found.filter(|found| found.0 == soonest) {
                    self.strike(model, person);
                }
                left -= 1;
            }
            let mut susceptible = [model.disease.susceptible.total(&self.row)];
            if left > 0 && self.part.add_up(&mut susceptible).map(|()| susceptible[0] > 0)? {
                let mut ranked = Vec::new();
                for person in self.part.block.within(born) {
                    control.check()?;
                    if let open @ 1e-300.. = self.openness(model, person) {
                        let wait =
                            self.stream(model, number, Purpose::Imports, person, 2).exponential();
                        ranked.push(((wait.abs() / open).to_bits(), person));
                    }
                }
                for (_, person) in choosing::first(ranked, left as usize, &mut self.part)? {
                    self.strike(model, person);
                }
            }
        }
        Ok(())
    }

    /// How readily an import falls on someone.
    fn openness(&mut self, model: &Model, person: u32) -> f64 {
        let state = model.disease.states.get(usize::from(self.people.state(person)));
        let open = state.map_or(0.0, |state| state.susceptibility);
        if open > 0.0 && self.is_there(model, person) {
            open * self.standing.susceptibility(model, person)
        } else {
            0.0
        }
    }

    fn strike(&mut self, model: &Model, person: u32) {
        self.struck.push((person, self.people.state(person)));
        self.people.set_state(person, STRUCK);
        self.count(model, Count::Imports, 1);
    }

    /// Someone has moved, and may be found for it.
    pub(super) fn offer_test(&mut self, model: &Model, Move { person, visit, from, to }: Move) {
        if let Some((number, testing)) = model.policy.testing()
            && testing.states.has(to)
            && !testing.states.has(from)
            && self.progress[number].status.is_on
        {
            // By visit and not by step: someone who falls ill later in another scenario fares alike.
            let key = self.key.salted(model.policy.0[number].salt);
            let mut stream = key.stream(Purpose::Testing, person, visit, 0);
            if stream.uniform() < testing.chance {
                self.plan(model, testing.delay.draw(&mut stream), DeedKind::Detect, number, person);
            }
        }
    }

    /// The end of a step: its doses, and all that falls due in it.
    pub(super) fn act(&mut self, model: &Model, control: &Control) -> Result<()> {
        for (number, progress) in self.progress.iter().enumerate() {
            let is_on = progress.status.is_on && self.part.is_first();
            self.row[model.layout.policy() + COUNTS + number] = is_on.into();
        }
        for (number, campaign) in model.policy.campaigns() {
            if self.progress[number].status.is_on && model.clock.left(self.step) == campaign.early {
                self.vaccinate(model, number, campaign, control)?;
            }
        }
        self.perform_due(model, control)
    }

    pub(super) fn perform_due(&mut self, model: &Model, control: &Control) -> Result<()> {
        let (mut due, mut some) = (Vec::new(), Vec::new());
        while self.deeds.has(self.step) {
            while self.deeds.take(self.step, &mut some, LANES) {
                due.append(&mut some);
            }
            // Two vaccines that move one person on one day must come in a set order.
            due.sort_unstable();
            for deed in due.drain(..) {
                control.check()?;
                self.perform(model, deed);
            }
        }
        Ok(())
    }

    fn perform(&mut self, model: &Model, Deed { kind, number, person }: Deed) {
        let number = usize::from(number);
        match (kind, &model.policy.0[number].action) {
            (DeedKind::Release, _) => self.set_isolation(model, person, -1),
            (DeedKind::Wane, _) => self.standing.shields[number][person] = 0,
            _ if !self.is_there(model, person) => {}
            (_, Action::Vaccination(campaign)) => self.protect(model, number, campaign, person),
            (DeedKind::Detect, Action::Testing(testing)) => {
                self.detect(model, number, testing, person)
            }
            (_, Action::Testing(testing)) => {
                self.isolate(model, number, person, testing.quarantine_days)
            }
            _ => {}
        }
    }

    fn is_eligible(&mut self, model: &Model, campaign: &Campaign, person: u32) -> bool {
        let of_age = |(from, to): (u32, u32)| {
            self.age(model, person).is_some_and(|age| (from..to).contains(&age))
        };
        campaign.ages.is_none_or(of_age) && self.is_there(model, person)
    }

    /// The order is drawn once, by person, so a higher coverage reaches the same people and more.
    fn vaccinate(
        &mut self,
        model: &Model,
        number: usize,
        campaign: &Campaign,
        control: &Control,
    ) -> Result<()> {
        let key = self.key.salted(model.policy.0[number].salt);
        let mut queue = match self.progress[number].queue.take() {
            Some(queue) => queue,
            None => {
                self.progress[number].drawn = self.step;
                self.queue_for(model, key, campaign, control)?
            }
        };
        let (stock, since) =
            (self.progress[number].stock + campaign.per_day, self.progress[number].drawn);
        let doses = (stock as usize).saturating_add((stock.fract() >= 1.0 - 1e-9).into());
        let mut next = Vec::new();
        while next.len() < doses
            && let Some((rank, person)) = queue.pop()
        {
            control.check()?;
            let life = self.lifespans.lives.get(person);
            let replaced = life.is_some_and(|life| life.birth > 0 && life.birth >= since as i32);
            next.extend((self.is_there(model, person) && !replaced).then_some((rank, person)));
        }
        let given = self.part.among_lowest(&next, doses)?;
        queue.extend(next.drain(given..).rev());
        self.progress[number].queue = Some(queue);
        self.progress[number].stock = stock - self.part.total(given)? as f64;
        self.count(model, Count::Doses, given as i64);
        for (_, person) in next {
            control.check()?;
            let delay = campaign.delay.draw(&mut key.stream(Purpose::Vaccine, person, 0, 0));
            self.plan(model, delay, DeedKind::Protect, number, person);
        }
        Ok(())
    }

    fn queue_for(
        &mut self,
        model: &Model,
        key: Key,
        campaign: &Campaign,
        control: &Control,
    ) -> Result<Ranked> {
        let (mut ranked, listed) = (Vec::new(), campaign.among.as_deref().map(Vec::as_slice));
        for person in self.part.block.among(listed, model.ids()) {
            control.check()?;
            if self.is_eligible(model, campaign, person) {
                let (stream, age) =
                    (key.stream(Purpose::Choice, person, 0, 0), self.age(model, person));
                let rank = campaign.by.rank(|| degree(&self.layers, model, person), age, stream);
                ranked.push((rank, person));
            }
        }
        let wanted = (campaign.coverage * self.part.total(ranked.len())? as f64 + 0.5) as usize;
        let mut queue = choosing::first(ranked, wanted, &mut self.part)?;
        queue.reverse();
        Ok(queue)
    }

    fn protect(&mut self, model: &Model, number: usize, campaign: &Campaign, person: u32) {
        let mut stream =
            self.key.salted(model.policy.0[number].salt).stream(Purpose::Vaccine, person, 1, 0);
        let from = self.people.state(person);
        if stream.uniform() >= campaign.efficacy[usize::from(from)] && !campaign.leaky {
            return;
        }
        if let Some(to) = campaign.to {
            if to != from {
                self.place(model, Move { person, visit: self.people.visit(person) + 1, from, to });
            }
            return;
        }
        self.standing.shields[number][person] = from + 1;
        if let Some(waning) = &campaign.waning {
            self.plan(model, waning.draw(&mut stream), DeedKind::Wane, number, person);
        }
    }

    fn detect(&mut self, model: &Model, number: usize, testing: &Testing, person: u32) {
        self.count(model, Count::Detected, 1);
        if self.stream(model, number, Purpose::Testing, person, 1).uniform() < testing.adherence {
            self.isolate(model, number, person, testing.isolation_days);
        }
        let mut contacts: Vec<u32> = Vec::new();
        for (place, (own, layer)) in self.layers.iter().zip(&model.layers).enumerate() {
            if testing.tracing > 0.0
                && testing.traced >> place & 1 == 1
                && layer.has_opened(self.step)
            {
                contacts.extend(own.contacts.contacts_of(layer, person));
            }
        }
        contacts.sort_unstable();
        contacts.dedup();
        for contact in contacts {
            let mut stream = self.stream(model, number, Purpose::Tracing, contact, person);
            if stream.uniform() < testing.tracing && self.is_there(model, contact) {
                self.count(model, Count::Traced, 1);
                if stream.uniform() < testing.adherence {
                    let delay = testing.tracing_delay.draw(&mut stream);
                    self.plan(model, delay, DeedKind::Quarantine, number, contact);
                }
            }
        }
    }

    fn isolate(&mut self, model: &Model, number: usize, person: u32, days: u32) {
        if days > 0 {
            let end = model.clock.later(self.step, days).min(self.lifespans.death(model, person));
            self.deeds.add(end, Deed { kind: DeedKind::Release, number: number as u8, person });
            self.set_isolation(model, person, 1);
        }
    }

    pub(super) fn set_isolation(&mut self, model: &Model, person: u32, change: i32) {
        let (state, before) = (self.people.state(person), self.standing.isolations[person]);
        let after = before.saturating_add_signed(change);
        self.standing.press(model, person, state, -1);
        self.standing.isolations[person] = after;
        self.standing.press(model, person, state, 1);
        self.count(model, Count::Isolated, i64::from(after > 0) - i64::from(before > 0));
    }
}
