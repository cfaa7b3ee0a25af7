"""A few independent particle filters at the scenario's own values."""

from collections.abc import Callable, Sequence

import numpy as np

from epi.batch import Batch, Outcome, run_numbers
from epi.errors import InputError, shown, size_in_words, warn
from epi.machine import free_memory, require_memory
from epi.protocol import MAX_OUTCOME_BYTES
from epi.protocol.batches import row_bytes
from epi.results.filter import FILES, FilterResult
from epi.scenario import Scenario, changed, settings
from epi.scenario.feasibility import check
from epi.scenario.filtering import FilterRequest, with_storage_for_filters
from epi.scenario.lowering import lower
from epi.scenario.observations import Observations, fit_of
from epi.scenario.provenance import recorded
from epi.studies.fixed import FixedStudy

DEFAULT_RUNS = 4
#: A day's values are drawn given the counts of this many further days. Later counts say little
#: more about them, and each resampling leaves the particles with fewer distinct pasts.
LAG_DAYS = 21
# A filter keeps this many draws of each value, or as many as fit in a row of this size.
_DRAWS, _ROW_BYTES = 500, MAX_OUTCOME_BYTES // 4


class Filters(FixedStudy):
    kind = "filter"
    files: tuple[str, ...] = FILES

    def __init__(self, scenario: Scenario) -> None:
        _require_own_values(scenario)
        scenario = with_storage_for_filters(changed(scenario, {"fit.parameters": None}))
        self.scenario = recorded(scenario, study="fit")
        given, fit = settings(self.scenario), fit_of(self.scenario)
        self.total = (fit.filter and fit.filter.runs) or DEFAULT_RUNS
        self.observations = Observations(self.scenario, {}, noisy=True, filtered=True)
        # The filter ends with the data, and a forecast is what goes beyond them.
        self.plan = lower(changed(self.scenario, {"days": self.observations.last_day()}))
        self.estimate = check(self.plan)
        if (likely := self.estimate.filter_bytes(fit.particles)) > (free := free_memory()):
            warn(
                f"{fit.particles:,} particles may need {size_in_words(likely)}, and only "
                f"{size_in_words(free)} is free. If the filter stops, lower fit.filter.particles"
            )
        self._names = [*given.disease.state_names, "infections"]
        columns = tuple(map(given.columns.index, self._names))

        def keeping(draws: int) -> FilterRequest:
            return FilterRequest(
                self.observations,
                fit.particles,
                draws,
                diagnostics=True,
                columns=columns,
                lag=LAG_DAYS,
            )

        each = row_bytes(self._batch(keeping(1), 0, 0))
        if each > MAX_OUTCOME_BYTES:
            raise InputError("the data span too many days for a filter; keep fewer with fit.last")
        self._request = keeping(max(min(_DRAWS, fit.particles, _ROW_BYTES // each), 1))
        require_memory(
            3.0 * self.total * each * self._request.draws,
            f"keeping the draws of {self.total:,} filters",
            "Use fewer runs, and more particles in each",
        )

    def _batch(self, request: FilterRequest, start: int, count: int) -> Batch:
        runs = run_numbers(settings(self.scenario).first_run + start, count)
        points = np.empty((count, 0))
        return Batch(self.plan, self.scenario["seed"], runs, points, "loss", request.loss())

    def ask(self, start: int, most: int) -> Batch:
        return self._batch(self._request, start, min(most, self.total - start))

    def figures(self) -> dict[str, str]:
        return {"each a filter of": f"{self._request.particles:,} particles"}

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> FilterResult:
        filtered = self._request.read(np.concatenate(journal))
        return FilterResult(self.scenario, self._request, self._names, filtered)


def _require_own_values(scenario: Scenario) -> None:
    """Refuse a series that has only a range for a number that the filter needs."""
    fit = fit_of(scenario)
    remedy = 'To estimate it, use `epi fit` with fit.method = "filter"'
    for key, table in fit.tables().items():
        if table.scale[0] != table.scale[1]:
            raise InputError(
                f"{key}.scale = {shown(table.scale)}: a filter needs one share reported, as in "
                f"{key}.scale = {sum(table.scale) / 2:.3g}. {remedy}"
            )
        if table.dispersion is None and f"{key}.dispersion" in fit.parameters:
            raise InputError(f"{key}.dispersion: a filter needs a value, not a range. {remedy}")
