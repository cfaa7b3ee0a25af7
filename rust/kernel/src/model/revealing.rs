//! What a revealed population can't have, because each run would have to visit everyone.

use super::Model;
use super::interventions::Vaccination;
use super::layer::{Layer, Mixing};
use super::order::By;
use crate::error::require;
use crate::network::Generator;
use crate::{Error, Result};

impl Model {
    /// Refuses a model with such a feature. A scenario's schema has already named most of them, but
    /// can't know the rates at a point of a fit, nor whether a random layer keeps its edges.
    pub(super) fn check_revealed(&self) -> Result<()> {
        let vaccines = || self.interventions.vaccinations().map(|(_, vaccine)| vaccine);
        let has_ages_by_id = self.ages.as_ref().is_some_and(|ages| ages.follow_ids());
        let is_possible = !(self.has_aging || has_ages_by_id)
            && self.initial.chosen.iter().all(|one| one.by == By::Random)
            && vaccines().all(can_be_revealed)
            && !self.layers.iter().any(visits_everyone);
        require(is_possible, "a revealed population with a feature that visits everyone")?;
        let feature = if self.schedule.is_some() && vaccines().next().is_some() {
            "a vaccination beside a birth or death rate; leave out one of them"
        } else if self.births().is_some() && self.layers.iter().any(Layer::is_stored) {
            "a birth rate where edges are kept, as they are on any network but a random one, and \
             on that with reinfection, tracing or a rise; leave out one of them"
        } else {
            return Ok(());
        };
        let rule = format_args!("it does not go with {feature}");
        Err(Error::invalid("population.revealed", "true", rule))
    }
}

fn can_be_revealed(vaccine: &Vaccination) -> bool {
    let goes_by_age = vaccine.ages.is_some() || vaccine.by.needs_ages();
    !(vaccine.by.needs_degrees()
        || vaccine.to.is_some()
        || (vaccine.among.is_some() && goes_by_age))
}

fn visits_everyone(layer: &Layer) -> bool {
    match &layer.mixing {
        _ if layer.has_revealed_rows => false,
        Mixing::Space(_) | Mixing::Generated { generator: Generator::ByAge(_), .. } => true,
        Mixing::Generated { generator, runs_per_network: 1 } => !generator.is_regular(),
        _ => false,
    }
}
