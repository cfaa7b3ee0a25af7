"""The frames of one run's animation."""

import numpy as np

from epi.errors import InputError, warn
from epi.reports import animation
from epi.scenario.contact_network import how_to_store, network_of
from epi.scenario.lowering import lower
from epi.simulation import Simulation
from epi.simulation.layouts import positions

_MOST_IN_A_NETWORK = 3000
_MOST_IN_SPACE = 50_000
_MOST_FRAMES = 200


class Frames:
    """Keeps a frame every `stride` steps, and doubles the stride when there are too many."""

    def __init__(self, simulation: Simulation, layout: str | None) -> None:
        self._simulation, self.stride, self._is_over = simulation, 1, False
        given, people = simulation._settings, simulation._people
        self._frames: list[tuple[int, animation.Frame]] = []
        most = _MOST_IN_SPACE if given.space else _MOST_IN_A_NETWORK
        if people.size > most:
            raise InputError(f"--animate draws up to {most:,} people, not {people.size:,}")
        self._edges = np.empty((0, 2), int)
        if given.space and layout:
            raise InputError("--layout: people in space are drawn where they are")
        if given.space:
            return
        edges = network_of(simulation.scenario, simulation.run).edges
        if remedy := how_to_store(lower(simulation.scenario).estimate(), given):
            warn(f"the network is revealed, so only its infections are drawn; try {remedy}")
            layout = layout or "circle"
        else:
            self._edges = np.column_stack(edges.network.pairs()[:2])
        self._places = positions(layout, edges, people, given.contacts)

    def see(self) -> None:
        simulation, step = self._simulation, self._simulation._stepped.steps
        if self._is_over or (step % self.stride and not simulation.done):
            return
        places = simulation.positions if simulation._settings.space else self._places
        self._frames.append((step, animation.Frame(simulation.day, simulation.states, places)))
        self._is_over = simulation._stepped.is_over
        if len(self._frames) > _MOST_FRAMES and not (self._is_over or simulation.done):
            self._frames, self.stride = self._frames[::2], 2 * self.stride

    def gif(self) -> bytes:
        given, (steps, frames) = self._simulation._settings, zip(*self._frames, strict=True)
        names = given.disease.state_names
        if space := given.space:
            disease, states = given.disease, given.disease.states or {}
            entered = {to for state in states.values() for to in state.on_infection or ()} or {"E"}
            leading = {n for n, s in states.items() if {*(s.next or ())} & {*disease.active_states}}
            roles = (
                dict.fromkeys(names, "recovered")
                | dict.fromkeys(disease.susceptible_states, "healthy")
                | dict.fromkeys(disease.active_states, "symptomatic")
                | dict.fromkeys(entered & (leading if states else set(names)), "incubating")
                | {name: "dead" for name, state in states.items() if state.dead}
            )
            return animation.of_space((space.width, space.height), roles, frames)
        infections = self._simulation._log()[1]
        pairs = np.split(infections[:, 1:3], np.searchsorted(infections[:, 0], steps, side="right"))
        return animation.of_network(self._edges, names, frames, pairs)
