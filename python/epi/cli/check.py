"""`epi check` and `epi schema`."""

import json
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from epi.cli import options
from epi.errors import InputError, size_in_words, warn
from epi.terminal import plural, print_table, time_in_words

if TYPE_CHECKING:
    from epi.batch import Estimate
    from epi.scenario import Scenario
    from epi.scenario.observations import Observations

_WORTHWHILE_GAIN, _NOTICEABLE_SECONDS = 2, 1e-3


def check(
    source: options.Source, changes: options.Changes = None, runs: options.Runs = None
) -> None:
    """Validate a scenario and its files, and show what it implies."""
    from epi.scenario import naming

    scenario = options.scenario_from(source, changes, runs=runs)
    with naming(scenario):
        rows = [*_model(scenario), *_studies(scenario)]
    print(f"{source} is valid.\n")
    print_table(["", ""], rows, text=2)


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from epi.scenario.schema import Settings

    print(json.dumps(Settings.model_json_schema(), indent=2))


def _model(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    from epi.machine import free_memory
    from epi.scenario import settings
    from epi.scenario.feasibility import check
    from epi.scenario.lowering import lower
    from epi.scenario.people import people_of
    from epi.studies.runs import Runs

    given, estimate = settings(scenario), check(plan := lower(scenario))
    # A sweep keeps only summaries, and runs until extinction only the days that they need.
    if not (given.sweep or given.until):
        Runs(scenario)
    yield "People", f"{estimate.people:,}"
    storage = estimate.storage.replace("touched", "stored as the outbreak touches them")
    yield "Contacts", f"{estimate.mean_degree:,.6g} each on average, {storage}"
    for key, own in zip(sorted(given.contacts.tables()), estimate.storages, strict=True):
        if given.population.revealed and own == "stored":
            yield "", f"{key} is not revealed, because runs share its network"
    for graph in people_of(scenario).read.values():
        edges = plural(graph.edges.network.edges, "edge")
        yield "Network", f"{edges}; {plural(graph.self_loops, 'self-loop')} dropped"
        yield from (("", note) for note in graph.notes)
    for state, mean in zip(given.disease.state_names, estimate.mean_durations, strict=True):
        if mean is not None:
            yield f"Mean duration of {state}", f"{mean:,.2f} days"
    if not given.space:
        yield "Transmissibility", f"{estimate.transmissibility:.4g} (that a case infects a contact)"
    yield "R0", f"{plan.r0()[0]:,.3f}" + " at most, if evenly spread" * bool(given.space)
    yield "Memory", f"about {size_in_words(estimate.likely_bytes)} a thread"
    each, in_all = time_in_words(estimate.seconds), time_in_words(estimate.seconds * given.runs)
    yield "Time", f"about {each} a run, {in_all} for {plural(given.runs, 'run')} on one core"
    counting = list(_advice_on_counting(scenario, estimate))
    yield from counting or _advice_on_revealing(scenario, estimate.seconds)
    if estimate.likely_bytes > (free := free_memory()):
        warn(f"only {size_in_words(free)} is free: a large epidemic would stop with an error")


def _advice_on_counting(scenario: "Scenario", estimate: "Estimate") -> Iterator[tuple[str, str]]:
    """Say so if the population could be counted, and runs would then be much quicker."""
    from epi.scenario import changed
    from epi.scenario.lowering import lower

    if set(estimate.storages) != {"complete"} or estimate.seconds < _NOTICEABLE_SECONDS:
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            seconds = lower(changed(scenario, {"contacts.storage": "counted"})).estimate().seconds
    except InputError:
        return
    if estimate.seconds >= _WORTHWHILE_GAIN * seconds:
        each = time_in_words(seconds)
        yield "", f'With contacts.storage = "counted", a run would take about {each}'
        yield "", "Its counts would have the same distribution, but it could not list people"


def _advice_on_revealing(scenario: "Scenario", seconds: float) -> Iterator[tuple[str, str]]:
    """Say so if runs would be much quicker with `population.revealed` the other way."""
    from epi.scenario import changed, settings
    from epi.scenario.lowering import lower

    is_revealed = bool(settings(scenario).population.revealed)
    try:
        with warnings.catch_warnings(action="ignore"):
            other = changed(scenario, {"population.revealed": not is_revealed})
            gain = seconds / lower(other).estimate().seconds
            # Most runs of a fit die out early, whatever the scenario's own values do.
            small = [changed(one, {"disease.transmission": 0}) for one in (scenario, other)]
            starts = [lower(one).estimate().seconds for one in small]
    except InputError:
        return
    setting = f"With population.revealed = {str(not is_revealed).lower()},"
    if gain >= _WORTHWHILE_GAIN and seconds >= _NOTICEABLE_SECONDS:
        yield "", f"{setting} a run would take about {time_in_words(seconds / gain)}"
    elif not is_revealed and starts[0] >= max(_WORTHWHILE_GAIN * starts[1], _NOTICEABLE_SECONDS):
        now, then = map(time_in_words, starts)
        yield "", f"{setting} a run that dies out early would take about {then}, not {now}"
    else:
        return
    yield "", "Its draws would differ, and the distribution of a run would not"
    if settings(scenario).compare:
        yield "", "Revealed runs share less of their luck across a comparison's scenarios"


def _studies(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    from epi.scenario import settings

    if settings(scenario).compare:
        from epi.studies.filter_comparison import begin_comparison

        comparison = begin_comparison(scenario)
        names = "; ".join(comparison.compared.boxes)
        made = "filter" if settings(comparison.scenario).fit else "run"
        yield "Comparison", f"{names}; {plural(comparison.total, made)}"
    if settings(scenario).sweep:
        from epi.studies.sweep import Sweep

        sweep = Sweep(scenario)
        corners = [e.seconds for box in sweep.grid.boxes.values() for e in box.estimates]
        seconds = time_in_words(sweep.total * sum(corners) / len(corners))
        size = f"{plural(sweep.grid.size, 'point')}, {plural(sweep.total, 'run')}"
        yield "Sweep", f"{size}; very roughly {seconds} on one core"
    if settings(scenario).forecast:
        yield from _round(scenario)
    # A [fit] without parameters may be there only to name the data of a sweep.
    elif (table := settings(scenario).fit) and (table.parameters or not settings(scenario).sweep):
        has_range = any(one.scale[0] < one.scale[1] for one in table.tables().values())
        yield from _fit(scenario) if table.parameters or has_range else _filter(scenario)


def _round(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    from epi.studies.forecast import plan
    from epi.studies.rounds import RoundPlan, Rounds

    rounds = Rounds(scenario, None, None)
    planned, archive = RoundPlan(rounds, date := rounds.next_date()), rounds.archive
    for own in list(planned.scenarios.values())[:1]:
        plan(own, planned.ahead)
    versions = plural(len(archive.version_dates) or 1, "version")
    yield "Data", f"periods of {archive.calendar.period} to {archive.last_date}, in {versions}"
    yield "Forecast", f"{plural(len(planned.scenarios), 'location')} for {date}"
    yield from (("", f"left out {code}: {why}") for code, why in planned.failures.items())


def _fit(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    from epi.studies.kinds import begin_fit

    objective = (study := begin_fit(scenario)).objective
    yield from _data(objective.observations)
    runs = plural(study.total * objective.fit.runs_per_point, "run")
    if objective.fit.method == "filter":
        runs = f"{plural(study.total, 'filter')} of {plural(objective.fit.particles, 'particle')}"
    yield "Fit", f"{plural(len(objective.keys), 'parameter')}, {runs}"


def _filter(scenario: "Scenario") -> Iterator[tuple[str, str]]:
    from epi.studies.filter import Filters

    study = Filters(scenario)
    estimate, particles = study.estimate, study.observations.fit.particles
    yield from _data(study.observations)
    yield "Fit", "none, as there is no [fit.parameters]"
    size = f"{plural(study.total, 'filter')} of {plural(particles, 'particle')}"
    seconds = time_in_words(study.total * particles * estimate.seconds)
    yield "Filter", f"{size}, {estimate.storage}; very roughly {seconds} on one core"
    yield "", f"about {size_in_words(estimate.filter_bytes(particles))} a thread"


def _data(observations: "Observations") -> Iterator[tuple[str, str]]:
    for series in observations.series:
        cases = series.cases
        counts = [count for count in cases.counts if count is not None]
        yield (
            "Data" if series.key == "fit" else f"Data: {series.name}",
            f"{plural(len(cases.counts), 'period')} of {cases.period}, "
            f"{len(cases.counts) - len(counts)} missing, total {sum(counts):,.10g}",
        )
        yield from (("", note) for note in cases.notes)
