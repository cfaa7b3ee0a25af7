"""The page of `epi explore`: one file in which the reader's browser runs the scenario.

`controls` finds the sliders and switches, `variants` lowers the scenario for all their positions,
and `packing` puts those, the kernel and the scripts of `page` into the file.
"""

from dataclasses import dataclass
from typing import Any

from epi import web
from epi._kernel import KERNEL_VERSION, VERSION
from epi.errors import InputError, warn
from epi.explorer import packing, wording
from epi.explorer.command import Command, option, without_folders
from epi.explorer.controls import Control, controls_of
from epi.explorer.reported import Reported, reported_of
from epi.explorer.variants import MOST_BYTES, Variants, layout
from epi.scenario import Scenario, files, settings
from epi.scenario.people import people_of
from epi.scenario.provenance import draw_seed
from epi.scenario.schema import Settings

DEFAULT_RUNS = 100
MOST_RUNS = 1000
# The counts that the page keeps for one position, at four bytes each.
_MOST_COUNTS = 50_000_000
# With fewer runs, none is expected outside the 90% band on each side.
_ENOUGH_RUNS = 20


@dataclass(frozen=True)
class Page:
    html: str
    controls: list[Control]
    runs: int
    seed: int
    #: The user's data that anyone who gets the file can read, each as a phrase.
    contents: list[str]


def make_page(command: Command, heading: str) -> Page:
    if not web.kernel():
        raise InputError(web.NOT_BUILT)
    flags = _seed_and_runs(settings(command.scenario))
    controls = controls_of(command.scenario)
    command.settle([one.key for one in controls if None not in one.values], **flags)
    given = settings(scenario := command.scenario)
    _check_counts(given)
    variants = Variants(command, controls)
    scenarios = [variant.scenario for variant in variants.by_form.values()]
    for one in scenarios:
        _check_counts(settings(one))
    reported = reported_of(scenario)
    has_labels = any(people_of(one).labels is not None for one in scenarios)
    shown = [
        _described(given, one, has_labels=has_labels)
        | {"forms": [variants.form_of(at, stop) for stop in range(len(one.values))]}
        for at, one in enumerate(controls)
    ]
    shown += [_described(given, one, has_labels=False) for one in reported.controls]
    parcel = packing.Parcel()
    data = {
        "command": command.text(has_labels=has_labels),
        "seed": str(given.seed),
        "firstRun": str(given.first_run),
        "runs": given.runs,
        "memory": 2 * MOST_BYTES,
        "likelyBytes": max(variant.likely_bytes for variant in variants.by_form.values()),
        "controls": shown,
        "series": reported.series,
        "variants": {
            ",".join(map(str, form)): layout(variant.scenario)
            | {"spec": variant.plan.spec, "inputs": parcel.add_inputs(variant.plan.inputs)}
            | {"dayZero": _day_zero(variant.scenario, reported)}
            for form, variant in variants.by_form.items()
        },
    }
    moved = {one.intervention for one in controls if one.kind != "switch"}
    html = parcel.page(
        data,
        heading=heading,
        controls=shown,
        interventions={
            name: wording.intervention_note(one, is_fixed=name not in moved)
            for name, one in (given.interventions or {}).items()
        },
        views=_views([*map(settings, scenarios)], reported),
        people=variants.estimate.people,
        runs=given.runs,
        has_reports=bool(reported.series),
        is_size_varied=any(one.key.endswith(("size", "contacts", "path")) for one in controls),
        versions={"epi": VERSION, "kernel": KERNEL_VERSION},
    )
    if not controls:
        warn("the page has nothing to move: give the scenario a [sweep], a fit or an intervention")
    if given.runs < _ENOUGH_RUNS:
        warn(f"bands from fewer than {_ENOUGH_RUNS} runs say little; raise --runs")
    contents = _contents(variants, reported)
    return Page(html, [*controls, *reported.controls], given.runs, scenario["seed"], contents)


def _seed_and_runs(given: Settings) -> dict[str, int]:
    runs = given.runs if "runs" in given.model_fields_set else DEFAULT_RUNS
    if runs > MOST_RUNS:
        raise InputError(f"runs = {runs:,}: a page makes at most {MOST_RUNS:,}; lower --runs")
    return {"seed": draw_seed() if given.seed is None else given.seed, "runs": runs}


def _check_counts(given: Settings) -> None:
    # The page drops the days after an outbreak is over, but the kernel first gives it them all.
    kept = 0 if given.until else given.runs * len(given.columns)
    if max(kept, 2 * given.width) * given.days > _MOST_COUNTS:
        raise InputError(
            f"{given.runs:,} runs of {given.days:,} days are too much for a browser to keep; "
            "lower --runs or days"
        )


def _day_zero(scenario: Scenario, reported: Reported) -> str | None:
    day = settings(scenario).day_zero or reported.day_zero
    return day.isoformat() if day else None


def _described(given: Settings, control: Control, *, has_labels: bool) -> dict[str, Any]:
    """A control as the template and the script read it."""
    key, name = control.key, control.intervention
    is_switch = control.kind == "switch"
    return {
        "key": key,
        "kind": control.kind,
        "own": int(control.own),
        "intervention": name if name in (given.interventions or {}) else None,
        "label": wording.spoken(name or "") if is_switch else wording.key_label(given, key)[0],
        "numbers": control.values if control.kind == "slider" else [],
        "options": [
            "" if value is None else option(key, value, has_labels=has_labels)
            for value in control.values
        ],
        "texts": ["Off", "On"]
        if is_switch
        else [
            "As in the scenario"
            if value is None
            else wording.value_label(given, key, without_folders(key, value))
            for value in control.values
        ],
        "forms": None,
    }


def _views(all_settings: list[Settings], reported: Reported) -> dict[str, str]:
    """What the reader can plot: a column of the runs, or a reported series by its key."""
    views = {"infections": "New infections each day"}
    for series in reported.series:
        views[series["key"]] = f"Reported {series['name'].replace('_', ' ')}"
    for given in all_settings:
        for name in given.disease.state_names:
            views.setdefault(name, wording.state_label(given, name))
    return views


def _contents(variants: Variants, reported: Reported) -> list[str]:
    inputs = [one.plan.inputs for one in variants.by_form.values() if one.plan.inputs]
    named = {key for one in variants.by_form.values() for key in files(one.scenario)}
    phrases = {
        "your contact network, with people by number and without their labels": any(
            one.networks for one in inputs
        ),
        "what the model uses of each person, such as age, group or place, by number": any(
            one.arrays for one in inputs
        ),
        "your tables by age": any(key.startswith("ages.") or ".matrix" in key for key in named),
        "your case counts": bool(reported.series),
    }
    return [phrase for phrase, is_in in phrases.items() if is_in]
