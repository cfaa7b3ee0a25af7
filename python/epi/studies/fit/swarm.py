"""Particle swarm optimisation, after Ruiz Baragaño (2012).

Each iteration evaluates each particle once, and then moves the swarm:

    v += exploitation (own best - x) + exploration (swarm's best - x) + randomness U(velocities)

with v held within its bounds, x += v, and x held within its own. Only elementwise arithmetic is
used, which gives the same bits on every machine.

A run that explodes costs thousands of times one that fades, so each run has a cut-off, above which
it could change nothing. To give every particle a low one, a hopeless run never becomes its own
best: one that is worse than predicting no cases at all, and twice as bad as the swarm's best.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi import _kernel
from epi.batch import Floats, run_numbers
from epi.errors import InputError, warn
from epi.machine import require_memory
from epi.scenario.schema import fit
from epi.studies import State
from epi.studies.fit.objective import rounded
from epi.studies.fit.search import FIRST_STAGE, Search

_POSITIONS, _VELOCITIES = 0, 1


@dataclass(frozen=True)
class SearchSpace:
    """What a swarm searches. Each array of bounds has a row of lows and a row of highs."""

    positions: Floats
    velocities: Floats
    whole: NDArray[np.bool_]
    seed: int
    runs_per_point: int = 1
    loss_without_cases: float = math.inf
    # The swarm keeps at most this many of the runs whose loss is within (1 + alpha) of the best.
    most_kept: int = 10_000


class Swarm(Search):
    _SAVED = (
        *Search._SAVED,
        *("positions", "velocities", "to_beat", "cutoffs", "clamped", "record", "stale", "divisor"),
        *("own_best", "own_loss", "own_run", "own_scale"),
    )

    def place_particles(self, swarm: fit.Swarm, space: SearchSpace) -> None:
        """Give the particles their first positions and velocities.

        Call this before anything else.
        """
        self.swarm, self.space = swarm, space
        self.rates = np.array([swarm.exploitation, swarm.exploration, swarm.randomness])
        self.low, self.high = space.positions
        self.shape = (swarm.particles, len(self.low))
        require_memory(80.0 * math.prod(self.shape), "the swarm", "Lower fit.pso.particles")

        self.positions = self._within(self.low + (self.high - self.low) * self._draw(0, _POSITIONS))
        self.velocities = self._any_velocity(0)
        self.own_best, self.own_loss = self.positions.copy(), np.full(self.shape[0], np.inf)
        self.own_run, self.own_scale = np.zeros(self.shape[0], np.uint64), np.zeros(self.shape[0])
        # The loss that each particle's next run must beat to become its own best.
        self.to_beat, self.cutoffs = self.own_loss.copy(), self.own_loss.copy()
        # The swarm's best as of the last iteration, and the iterations since that improved.
        self.record, self.stale, self.divisor = math.inf, 0, 1.0
        self.clamped = np.zeros(2)

    @property
    def ready(self) -> int:
        return max(self.told, min(self.total, self._end_of_stage()))

    def _end_of_stage(self) -> int:
        end = (self.told // self.shape[0] + 1) * self.shape[0]
        if self.told < self.shape[0]:
            return min(end, max(FIRST_STAGE, 1 << self.told.bit_length()))
        return end

    def points(self, start: int, count: int) -> Floats:
        """Return the points of these evaluations, which lie between `told` and `ready`."""
        return self._rounded(self.positions[self._particles(start, count)])

    def _rounded(self, positions: Floats) -> Floats:
        return rounded(positions, self.space.whole)

    def absorb(self, outcome: Floats) -> Floats | None:
        """Take the loss and scale of the next evaluations.

        At the end of an iteration, return a row of the history.
        """
        particles, each = self._particles(self.told, len(outcome)), self.space.runs_per_point
        runs = run_numbers(self.told, len(outcome)) * np.uint64(each)
        rows = np.flatnonzero(outcome[:, 0] < self.to_beat[particles])
        better = particles.start + rows
        self.own_best[better], self.own_run[better] = self.positions[better], runs[rows]
        self.own_loss[better], self.own_scale[better] = outcome[rows].T
        self._keep(runs, outcome, self.positions[particles])
        end = self._end_of_stage()
        self.told += len(outcome)
        if self.told == end:
            self._set_cutoffs()
        if particles.stop < self.shape[0]:
            return None
        self._move()
        made = self.told * each
        return np.array([[self.told // self.shape[0], made, *self._measures()]])

    def _particles(self, start: int, count: int) -> slice:
        return slice(start % self.shape[0], start % self.shape[0] + count)

    def _limit(self, losses: Floats) -> float:
        best = min(self._best_loss(), float(losses.min()))
        return (1 + math.copysign(self.swarm.alpha, best)) * best

    def _worth_keeping(self, losses: Floats) -> NDArray[np.intp]:
        return np.flatnonzero((losses <= self._limit(losses)) & np.isfinite(losses))

    def _keep(self, runs: NDArray[np.uint64], outcome: Floats, positions: Floats) -> None:
        limit, near = self._limit(outcome[:, 0]), self._worth_keeping(outcome[:, 0])
        if len(near):
            runs = np.concatenate([self.kept_runs, runs[near]])
            rows = np.hstack([outcome[near], self._rounded(positions[near])])
            rows = np.vstack([self.kept, rows])
            order = np.lexsort((runs, rows[:, 0]))[: self.space.most_kept]
            order = order[rows[order, 0] <= limit]
            self.kept_runs, self.kept = runs[order], rows[order]

    def _move(self) -> None:
        self.stale = 0 if self._best_loss() < self.record else self.stale + 1
        self.record = self._best_loss()
        if self.stale >= self.swarm.patience:
            self.stale, self.divisor = 0, self.divisor * 2
        exploitation, exploration, randomness = self.rates / self.divisor
        # Only steering can leave a swarm without a best, and then only until a run is made.
        best = self.kept[0, 2:] if len(self.kept) else self.positions
        own_best = np.where(np.isfinite(self.own_loss)[:, None], self.own_best, self.positions)
        wanted = (
            self.velocities
            + exploitation * (own_best - self.positions)
            + exploration * (best - self.positions)
            + randomness * self._any_velocity(self.told // self.shape[0])
        )
        self.velocities = np.clip(wanted, *self.space.velocities)
        reached = self.positions + self.velocities
        self.positions = self._within(reached)
        held = [self.positions != reached, self.velocities != wanted]
        self.clamped = np.array([np.count_nonzero(which) / which.size for which in held])

    def _set_cutoffs(self) -> None:
        hopeless = max(self.space.loss_without_cases, 2 * self._best_loss())
        self.to_beat = np.minimum(self.own_loss, hopeless)
        self.cutoffs = np.maximum(self.to_beat, (1 + self.swarm.alpha) * self._best_loss())

    def _draw(self, iteration: int, topic: int) -> Floats:
        numbers = _kernel.uniforms(self.space.seed, iteration, topic, math.prod(self.shape))
        return numbers.reshape(self.shape)

    def _any_velocity(self, iteration: int) -> Floats:
        least, most = self.space.velocities
        uniform = 2 * self._draw(iteration, _VELOCITIES) - 1
        velocities: Floats = (least + most) / 2 + (most - least) / 2 * uniform
        return velocities

    def _within(self, positions: Floats) -> Floats:
        held: Floats = np.clip(positions, self.low, self.high)
        return held

    def _measures(self) -> list[float]:
        """The diameter is the diagonal of the box around the swarm, as a share of the bounds'."""
        widths = np.where(self.high > self.low, self.high - self.low, 1)
        sides = np.ptp(self.positions, axis=0) / widths
        diameter = math.sqrt(math.fsum(sides * sides) / len(sides))
        return [self._best_loss(), diameter, *self.clamped, self.divisor]

    def figures(self) -> dict[str, str]:
        loss, diameter, positions, velocities, divisor = self._measures()
        return {
            "best loss": f"{loss:.4f}",
            "diameter": f"{diameter:.2f}",
            "clamped positions": f"{positions:.0%}",
            "velocities": f"{velocities:.0%}",
            "divisor": f"{divisor:g}",
        }

    def state(self) -> State:
        return super().state() | {"rates": self.rates, "low": self.low, "high": self.high}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(state)
        if not np.array_equal(state["rates"], self.rates):
            self.stale, self.divisor = 0, 1.0  # New rates are meant as written.
        if not np.array_equal([state["low"], state["high"]], [self.low, self.high]):
            self._take_new_bounds()

    def _take_new_bounds(self) -> None:
        """Move the swarm inside the new bounds, and forget the best runs that lie outside them."""
        self.positions = self._within(self.positions)
        outside = (self._within(self.own_best) != self.own_best).any(axis=1)
        self.own_loss[outside] = np.inf
        inside = (self._within(self.kept[:, 2:]) == self.kept[:, 2:]).all(axis=1)
        if len(inside) and not inside[0]:
            lost = f"the best run so far (loss {self._best_loss():.4f}) is outside the new bounds"
            if self.told >= self.total:
                raise InputError(f"{lost}, and the budget is spent; raise fit.evaluations too")
            warn(f"{lost}; the fit goes on without it")
        self.kept_runs, self.kept = self.kept_runs[inside], self.kept[inside]
        others = ~np.isin(self.own_run, self.kept_runs)
        if others.any():
            outcome = np.column_stack([self.own_loss, self.own_scale])
            self._keep(self.own_run[others], outcome[others], self.own_best[others])
        self.record = self._best_loss()
        self._set_cutoffs()
