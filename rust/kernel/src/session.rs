//! One run that is stepped and looked into from outside.

use crate::contacts::generate;
use crate::demography::NEVER;
use crate::engine::{Engine, Event, Infection, Log};
use crate::estimate::least_bytes;
use crate::layer::{Layer, Mixing};
use crate::network::Generator;
use crate::people::GONE;
use crate::{Block, Control, Error, Model, Network, Result};
use std::sync::Arc;

pub struct Session {
    model: Model,
    engine: Engine,
    name: (u64, u64),
    memory: u64,
    /// With a log: the step of each death of other causes and its person, latest first.
    deaths: Vec<(u32, u32)>,
}

fn require_memory(needed: f64, available: u64) -> Result<()> {
    let needed = needed as u64;
    if needed > available { Err(Error::Memory { needed, available }) } else { Ok(()) }
}

impl Session {
    /// `name` is the seed and the run number.
    pub fn new(
        model: Model,
        name: (u64, u64),
        logged: bool,
        (threads, memory): (usize, u64),
        control: &Control,
    ) -> Result<Self> {
        require_memory(least_bytes(&model, 1) as f64, memory)?;
        let (mut engine, mut deaths) = (Engine::default(), Vec::new());
        (engine.log, engine.threads, engine.is_watched) =
            (logged.then(Log::default), threads, true);
        engine.start(&model, name, control, memory)?;
        if logged && model.schedule.is_some() {
            for person in 0..model.ids() {
                control.check()?;
                let death = engine.death(&model, person);
                deaths.extend((death != NEVER).then_some((death, person)));
            }
            deaths.sort_unstable_by(|a, b| b.cmp(a));
        }
        Ok(Self { model, engine, name, memory, deaths })
    }

    /// The steps taken so far.
    pub fn steps(&self) -> u32 {
        self.engine.step()
    }

    pub fn row(&self) -> &[i64] {
        self.engine.row()
    }

    pub fn is_over(&self) -> bool {
        self.engine.is_over(&self.model)
    }

    /// Takes that many steps; fewer at the last day, or `until_over` once a day ends without a case.
    pub fn advance(&mut self, steps: u32, until_over: bool, control: &Control) -> Result<()> {
        for _ in 0..steps.min(self.model.steps - self.steps()) {
            if until_over && self.model.clock.left(self.steps()) == 0 && self.is_over() {
                break;
            }
            self.step(control)?;
        }
        Ok(())
    }

    fn step(&mut self, control: &Control) -> Result<()> {
        let (model, step) = (&self.model, self.steps() + 1);
        self.engine.resume(model, self.name, control, self.memory).steps(1)?;
        // The engine only counts the births, and the deaths of those in the first state.
        if let (Some(schedule), true) = (&model.schedule, self.engine.log.is_some()) {
            let mut events = Vec::new();
            while let Some((_, person)) = self.deaths.pop_if(|death| death.0 == step) {
                events.push(Event { step, person, from: 0, to: GONE });
            }
            let born = schedule.ever(step - 1)..schedule.ever(step);
            events.extend(born.map(|person| Event { step, person, from: GONE, to: 0 }));
            events.retain(|event| self.engine.state(event.person) == 0);
            self.engine.log.iter_mut().for_each(|log| log.events.append(&mut events));
        }
        Ok(())
    }

    /// Of everyone born so far; -1 for those who died of other causes, or were never born.
    pub fn states(&mut self, control: &Control) -> Result<Vec<i8>> {
        let (model, step) = (&self.model, self.steps());
        let born = model.schedule.as_ref().map_or(model.size, |schedule| schedule.ever(step));
        require_memory(born.into(), self.memory)?;
        let state = |person| {
            control.check()?;
            let state = self.engine.state(person);
            let gone = state == GONE || (state == 0 && self.engine.death(model, person) <= step);
            Ok(if gone { -1 } else { state as i8 })
        };
        (0..born).map(state).collect()
    }

    /// In days, if people have ages.
    pub fn ages(&self) -> Vec<u32> {
        (0..self.model.size).map_while(|person| self.engine.age(&self.model, person)).collect()
    }

    /// In a town: each person's group, and then each one's household.
    pub fn memberships(&self) -> Vec<u32> {
        let of_layer = |layer: &Layer| match &layer.mixing {
            Mixing::Generated { generator: Generator::Town(town), .. } => {
                town.memberships(layer.network_key(self.name))
            }
            _ => None,
        };
        self.model.layers.iter().find_map(of_layer).unwrap_or_default()
    }

    /// In space: across and up, for each person in turn.
    pub fn positions(&self) -> Vec<f64> {
        self.engine.positions(&self.model).unwrap_or_default()
    }

    /// Rows of step, person, state before and state after, with -1 for no state.
    pub fn events(&self) -> Vec<i64> {
        let state = |state: u8| if state == GONE { -1 } else { state.into() };
        let row = |e: &Event| [e.step.into(), e.person.into(), state(e.from), state(e.to)];
        self.engine.log.iter().flat_map(|log| &log.events).flat_map(row).collect()
    }

    /// Rows of step, person, infector and layer.
    pub fn infections(&self) -> Vec<i64> {
        let row = |i: &Infection| [i.step, i.target, i.source, i.layer.into()].map(i64::from);
        self.engine.log.iter().flat_map(|log| &log.infections).flat_map(row).collect()
    }
}

impl Model {
    /// A layer's network in one run. A revealed one has none, and gives the one that storing would.
    pub fn network(
        &self,
        layer: usize,
        (seed, run): (u64, u64),
        memory: u64,
        control: &Control,
    ) -> Result<Arc<Network>> {
        let layer = self.layers.get(layer).ok_or(Error::Malformed("no such layer".into()))?;
        let random = Generator::Random { chance: layer.edge_chance(self.size) };
        let (generator, number) = match &layer.mixing {
            Mixing::Given { network, .. } => return Ok(network.clone()),
            Mixing::Generated { generator, runs_per_network } => {
                (generator, run / runs_per_network)
            }
            Mixing::Revealed | Mixing::Complete => (&random, run),
            Mixing::Space(_) => return Err(Error::Malformed("space has no network".into())),
        };
        require_memory(f64::from(self.size) * (24.0 + 32.0 * layer.mean_degree), memory)?;
        let mut network = Network::default();
        generate(
            generator,
            self,
            layer,
            ((seed, number), Block::default()),
            &mut network,
            control,
        )?;
        if let Some(risk) = layer.risk {
            let key = layer.network_key((seed, run));
            network.weigh(|a, b| risk.of(key, a, b));
        }
        Ok(Arc::new(network))
    }
}
