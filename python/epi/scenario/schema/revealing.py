"""What `population.revealed` does not go with, because each run would have to visit everyone."""

from collections.abc import Iterator, Mapping

from epi.scenario.schema.ages import Ages
from epi.scenario.schema.contact_table import Contacts
from epi.scenario.schema.interventions import Intervention, Vaccination
from epi.scenario.schema.population import Population


def in_contacts(contacts: Contacts, ages: Ages | None) -> Iterator[str]:
    if ages and ages.aging:
        yield "aging, which moves everyone on; set ages.aging = false"
    if ages and (ages.attribute or (contacts.gives_attributes and not ages.sources)):
        yield "ages from an attribute or a town; give ages.pyramid or ages.mean"
    for key, layer in contacts.tables().items():
        is_shared = contacts.runs_per_network_of(layer) > 1
        if layer.kind == "space":
            yield f'{key}, since in contacts of kind "space" everyone moves'
        elif layer.needs_ages and is_shared:
            yield f"{key}, an age matrix whose network several runs share"
        elif layer.is_built_for_each_run and not is_shared:
            yield (
                f'{key}, since a network of kind "{layer.kind}" is built whole for each run; '
                f"let runs share it, with {key}.runs_per_network"
            )


def in_choices(
    initial: Mapping[str, object], interventions: Mapping[str, Intervention], people: Population
) -> Iterator[str]:
    for state, choice in initial.items():
        if getattr(choice, "by", "random") != "random":
            yield f"initial.{state}.by, which ranks everyone"
    for name, table in interventions.items():
        if not isinstance(table, Vaccination):
            continue
        if "degree" in table.by:
            yield f"interventions.{name}.by, which needs everyone's degree"
        if table.moves_to:
            yield f"interventions.{name}.moves_to, which counts all whom it moves; use mode instead"
        if table.where and (table.ages or table.by != "random"):
            yield f"interventions.{name}, which goes both by where and by age; choose one"
        if people.birth_rate or people.death_rate:
            yield f"interventions.{name} beside a birth or death rate; leave out one of them"
