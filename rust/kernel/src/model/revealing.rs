//! What a revealed population can't have, because it would take a pass over everyone in each run.

use super::Model;
use super::layer::{Layer, Mixing};
use super::order::By;
use crate::network::Generator;
use crate::{Error, Result};

impl Model {
    /// Refuses a model with such a feature, by naming it.
    pub(super) fn check_revealed(&self) -> Result<()> {
        let Some(feature) = self.needs_everyone() else { return Ok(()) };
        let rule = format_args!("it does not go with {feature}");
        Err(Error::invalid("population.revealed", "true", rule))
    }

    fn needs_everyone(&self) -> Option<&'static str> {
        let any_vaccine =
            |test: fn(&_) -> bool| self.interventions.vaccinations().any(|one| test(one.1));
        let by_degree = any_vaccine(|vaccine| vaccine.by.needs_degrees());
        let is_stored = self.layers.iter().any(Layer::is_stored);
        let features = [
            (self.has_aging(), "aging, which moves everyone on; set ages.aging = false"),
            (
                self.ages.as_ref().is_some_and(|ages| ages.follow_ids()),
                "ages from an attribute or a town",
            ),
            (
                self.initial.chosen.iter().any(|one| one.by != By::Random),
                "initial cases that are chosen by degree or age",
            ),
            (by_degree, "a vaccination by degree"),
            (
                any_vaccine(|vaccine| vaccine.to.is_some()),
                "a vaccination with moves_to, which counts everyone whom it moves",
            ),
            (
                any_vaccine(|vaccine| {
                    vaccine.among.is_some() && (vaccine.ages.is_some() || vaccine.by.needs_ages())
                }),
                "a vaccination that goes both by where and by age",
            ),
            (
                self.schedule.is_some() && any_vaccine(|_| true),
                "a vaccination among people who are born or die of other causes",
            ),
            (self.births().is_some() && is_stored, "a birth rate on contacts whose edges are kept"),
        ];
        let found = features.into_iter().find_map(|(is_used, name)| is_used.then_some(name));
        found.or_else(|| self.layers.iter().find_map(needs_everyone))
    }
}

fn needs_everyone(layer: &Layer) -> Option<&'static str> {
    match &layer.mixing {
        Mixing::Space(_) => Some("contacts of kind \"space\", in which everyone moves"),
        Mixing::Generated { .. } if layer.has_revealed_rows => None,
        Mixing::Generated { generator: Generator::ByAge(_), .. } => {
            Some("an age matrix whose network several runs share")
        }
        Mixing::Generated { generator, runs_per_network: 1 } if !generator.is_regular() => Some(
            "a network that is built whole for each run. Only the kinds random, blocks and \
             age_matrix can be revealed; let runs share any other, with contacts.runs_per_network",
        ),
        _ => None,
    }
}
