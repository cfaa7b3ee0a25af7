"""`epi network`."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from epi.cli.options import Changes, Seed, scenario_from
from epi.errors import InputError
from epi.terminal import plural, print_notes, print_table

_READING, _SCENARIO, _WRITING = "How to read a file", "For a scenario", "What to write"


def _option(panel: str, text: str, metavar: str | None = None, *flags: str) -> Any:
    return typer.Option(
        *flags, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def network(
    source: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A network file, a scenario, or an example's name."),
    ],
    columns: Annotated[
        str | None, _option(_READING, "The columns of the two ends, by number or name.", "A,B")
    ] = None,
    header: Annotated[bool | None, _option(_READING, "Whether the first row is a header.")] = None,
    format: Annotated[
        Literal["edges", "adjacency", "matrix"] | None,
        _option(_READING, "Whether a row is an edge, a person and contacts, or part of a matrix."),
    ] = None,
    sheet: Annotated[str | None, _option(_READING, "The sheet of a workbook.", "NAME")] = None,
    encoding: Annotated[
        str | None, _option(_READING, "The text's encoding, if it is not Unicode.", "NAME")
    ] = None,
    labels: Annotated[
        str | None, _option(_READING, "The attribute that labels people, or id.", "NAME")
    ] = None,
    weights: Annotated[
        str | None,
        _option(_READING, "Use weights: true, or their column or attribute.", "true|NAME"),
    ] = None,
    directed: Annotated[
        bool | None, _option(_READING, "Infection passes only from source to target.")
    ] = None,
    time: Annotated[str | None, _option(_READING, "The column of times.", "NAME")] = None,
    time_unit: Annotated[
        Literal["seconds", "minutes", "hours", "days"] | None,
        _option(_READING, "The unit of times that are numbers."),
    ] = None,
    replay: Annotated[bool | None, _option(_READING, "Keep each contact to its own day.")] = None,
    layer: Annotated[str | None, _option(_SCENARIO, "One layer, not all merged.", "NAME")] = None,
    run: Annotated[int | None, _option(_SCENARIO, "The run whose network to show.", "N")] = None,
    changes: Changes = None,
    seed: Seed = None,
    out: Annotated[
        Path | None,
        _option(_WRITING, "The graph, as .csv, .tsv, .graphml, .gml, .net or .mtx.", "FILE"),
    ] = None,
    people: Annotated[
        Path | None, _option(_WRITING, "Labels, degrees and attributes, as .csv or .tsv.", "FILE")
    ] = None,
    plot: Annotated[
        Path | None, _option(_WRITING, "The degrees, as .png, .svg or .pdf.", "FILE")
    ] = None,
    as_json: Annotated[bool, _option(_WRITING, "Print JSON.", None, "--json")] = False,
) -> None:
    """Measure, plot or export a network, as a scenario will read it."""
    from epi.networks import PLOTS, Network, export, graph_of
    from epi.networks.sources import scenario_or_file
    from epi.output import check_writable
    from epi.scenario import inputs

    found = scenario_or_file(source)
    if not isinstance(found, Path):
        found = scenario_from(found, changes, seed=seed)
    elif changes or seed is not None:
        raise InputError(f"{source}: --set and --seed are for a scenario, and this is a network")
    outputs = [(out, export.WRITERS), (people, (".csv", ".tsv")), (plot, PLOTS)]
    for path, endings in outputs:
        if path:
            check_writable(path, endings, [found] if isinstance(found, Path) else inputs(found))
    if out and people and out.resolve() == people.resolve():
        raise InputError(f"{out}: --out and --people need two files")
    options = {
        "columns": None if columns is None else [_column(part) for part in columns.split(",")],
        "header": header,
        "format": format,
        "sheet": sheet,
        "encoding": encoding,
        "labels": labels,
        "weights": {"true": True, "false": False}.get((weights or "").lower(), _column(weights)),
        "directed": directed,
        "time": _column(time),
        "time_unit": time_unit,
        "replay": replay,
        "layer": layer,
        "run": run,
    }
    read = Network(found, **{key: value for key, value in options.items() if value is not None})
    facts = read.summary()
    if out:
        read.save(out)
    if people:
        export.save_people(graph_of(read), people)
    if plot:
        read.plot(plot)
    if as_json:
        print(json.dumps(facts))
        return
    print(f"{source}\n")
    print_table(["", ""], _rows(facts), text=2)
    if facts["notes"]:
        print()
        print_notes(facts["notes"])
    if written := [str(path) for path, _ in outputs if path]:
        print(f"\nWrote {', '.join(written)}")


def _column(text: str | None) -> int | str | None:
    text = text and text.strip()
    return int(text) if text and text.isdecimal() and len(text) < 19 else text


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    edges = f"{facts['edges']:,}{', directed' if facts['directed'] else ''}"
    if facts["total_weight"] is not None:
        edges += f", of total weight {facts['total_weight']:,.7g}"
    if facts["days"] is not None:
        edges += f", over {plural(facts['days'], 'day')}"
    largest = facts["largest_component"]
    threshold, spectral = facts["epidemic_threshold"], facts["spectral_threshold"]
    rows = [
        ("Nodes", f"{facts['nodes']:,}, of which {facts['isolated']:,} without contacts"),
        ("Edges", edges),
        (
            "Out-degree" if facts["directed"] else "Degree",
            f"mean {facts['mean_degree']:,.2f}, median {facts['median_degree']:,.10g}, "
            f"from {facts['min_degree']:,} to {facts['max_degree']:,}",
        ),
        (
            "Components",
            f"{facts['components']:,}; the largest has {plural(largest, 'node')} "
            f"({largest / facts['nodes']:.1%})",
        ),
        (
            "Clustering",
            f"mean {facts['clustering']:.3g}, transitivity {facts['transitivity']:.3g}, "
            f"{plural(facts['triangles'], 'triangle')}",
        ),
        (
            "Epidemic threshold",
            f"{threshold:.3g}, as the chance of infecting a contact over a whole illness"
            if threshold and threshold <= 1
            else "none: the degrees are too low for a large outbreak",
        ),
    ]
    if spectral:
        rows.append(("Spectral threshold", f"{spectral:.3g}, 1 over the largest eigenvalue"))
    return rows
