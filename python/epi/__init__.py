"""Simulate epidemics person by person on contact networks, and fit them to reported cases.

    scenario = epi.load("nueva-esparta").set({"disease.transmission": 0.02})
    result = epi.simulate(scenario, runs=100, seed=1)
    result["I"]  # a numpy array, runs x (days + 1)

The names in `__all__` are the public API, and so is `filter`, which is left out of it so that
`from epi import *` does not hide Python's own. The modules below this one are not public.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from epi import forks
from epi._kernel import KERNEL_VERSION
from epi._kernel import VERSION as __version__  # noqa: N811
from epi.errors import InputError, InputWarning

if TYPE_CHECKING:
    from epi.api import backtest, compare, fit, forecast, simulate, sweep
    from epi.api import filter as filter
    from epi.networks import Network
    from epi.nowcasting import nowcast
    from epi.results.backtest import BacktestResult
    from epi.results.comparison import ComparisonResult
    from epi.results.filter import FilterResult
    from epi.results.fit import FitResult
    from epi.results.forecast import ForecastResult
    from epi.results.hub_forecast import HubForecastResult
    from epi.results.nowcast import NowcastResult
    from epi.results.posterior import PosteriorResult
    from epi.results.runs import Result
    from epi.results.sweep import SweepResult
    from epi.scenario import Scenario, load
    from epi.simulation import Simulation
    from epi.simulation.measuring import Measure
    from epi.stepwise import Study, Trial

__all__ = [
    "KERNEL_VERSION",
    "BacktestResult",
    "ComparisonResult",
    "FilterResult",
    "FitResult",
    "ForecastResult",
    "HubForecastResult",
    "InputError",
    "InputWarning",
    "Measure",
    "Network",
    "NowcastResult",
    "PosteriorResult",
    "Result",
    "Scenario",
    "Simulation",
    "Study",
    "SweepResult",
    "Trial",
    "__version__",
    "backtest",
    "compare",
    "fit",
    "forecast",
    "load",
    "nowcast",
    "simulate",
    "sweep",
]

forks.watch()

# Imported on first use, so that `epi --help` loads neither numpy nor pydantic.
_HOMES = {
    "BacktestResult": "epi.results.backtest",
    "backtest": "epi.api",
    "HubForecastResult": "epi.results.hub_forecast",
    "ComparisonResult": "epi.results.comparison",
    "compare": "epi.api",
    "filter": "epi.api",
    "FilterResult": "epi.results.filter",
    "FitResult": "epi.results.fit",
    "ForecastResult": "epi.results.forecast",
    "PosteriorResult": "epi.results.posterior",
    "Measure": "epi.simulation.measuring",
    "Network": "epi.networks",
    "NowcastResult": "epi.results.nowcast",
    "nowcast": "epi.nowcasting",
    "Simulation": "epi.simulation",
    "Study": "epi.stepwise",
    "Trial": "epi.stepwise",
    "forecast": "epi.api",
    "Result": "epi.results.runs",
    "Scenario": "epi.scenario",
    "SweepResult": "epi.results.sweep",
    "fit": "epi.api",
    "load": "epi.scenario",
    "simulate": "epi.api",
    "sweep": "epi.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'epi' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "filter"]
