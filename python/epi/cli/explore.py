"""`epi explore`."""

from pathlib import Path
from typing import Annotated

import typer

from epi.cli import options
from epi.terminal import plural


def explore(
    source: options.Source,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The .html file. By default, named after the scenario."),
    ] = None,
    heading: Annotated[
        str | None,
        typer.Option("--title", help="The page's heading. By default, the scenario's name."),
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
) -> None:
    """Write one page, with sliders and switches, that runs the scenario in any browser."""
    from epi.explorer import make_page
    from epi.explorer.command import Command
    from epi.output import check_writable, write_text
    from epi.results.runs import REPORT_SUFFIXES
    from epi.scenario import inputs, naming, settings, title

    flags = {key: value for key, value in {"seed": seed, "runs": runs}.items() if value is not None}
    command = Command(source, options.loaded(source), options.changes_from(changes) | flags)
    scenario = command.scenario
    out = out or Path(f"{title(scenario)}-explore.html")
    check_writable(out, REPORT_SUFFIXES, inputs(scenario))
    with naming(scenario):
        page = make_page(command, heading or title(scenario))
    write_text(out, page.html)
    kinds = [control.kind for control in page.controls]
    counted = [
        f"{kinds.count(kind)} {kind if kinds.count(kind) == 1 else many}"
        for kind, many in {"slider": "sliders", "list": "lists", "switch": "switches"}.items()
        if kind in kinds
    ]
    print(
        f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB), with "
        f"{', '.join(counted) or 'no controls'}; {plural(page.runs, 'run')} at each setting, "
        f"seed {page.seed}"
    )
    if (compare := settings(scenario).compare) and compare.scenarios:
        print("The scenarios of [compare] get no control. Sweep a key to give it one.")
    for phrase in page.contents:
        print(f"Whoever gets the file can read {phrase}.")
