"""The `epi` command. Commands import what they need when they run, so that --help is quick."""

from epi.cli import (
    cases,
    check,
    compare,
    examples,
    fit,
    forecast,
    network,
    project,
    run,
    sisifo,
    sweep,
    trace,
)
from epi.program import new_app, run_app

app = new_app(
    "epi",
    "Simulate epidemics person by person on contact networks, and fit them to reported cases.",
)
for command in (
    *(run.run, sweep.sweep, fit.fit, forecast.forecast, compare.compare),
    *(trace.trace, network.network, cases.cases, check.check, examples.examples, check.schema),
):
    app.command()(command)
app.add_typer(project.app, name="project")
app.add_typer(sisifo.app, name="sisifo")


def main() -> None:
    run_app(app)
