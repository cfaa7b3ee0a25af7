"""The child process in which units are computed. It reads and writes one JSON object a line.

The child reports progress every 50 ms, so a broken pipe ends it soon after its parent has gone.
"""

import contextlib
import json
import os
import sys
import time
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import psutil

from epi import _kernel
from epi.batch import Inputs, Plan, evaluate
from epi.protocol import MalformedError, batches, to_base64

_latest: dict[Path, Inputs] = {}


def _send(**message: object) -> None:
    try:
        print(json.dumps(message), flush=True)
    except BrokenPipeError:
        os._exit(0)  # A normal exit would flush the broken pipe, and print an error.


def _network(path: Path, memory: int) -> Inputs:
    """The inputs in a file. The latest are kept, since building their networks is slow."""
    if path not in _latest:
        _latest.clear()
        inputs = _read(path)
        # Four bytes can claim any number of people, so the networks share the memory allowed.
        people = max(sum(edges.nodes for edges in inputs.networks), 1)
        shares = (replace(e, memory=memory * e.nodes // people) for e in inputs.networks)
        inputs = replace(inputs, networks=tuple(shares))
        # Inputs that were refused must not be kept, as the next unit may be allowed more.
        for edges in inputs.networks:
            _ = edges.network
        _latest[path] = inputs
    return _latest[path]


def _read(path: Path) -> Inputs:
    data = path.read_bytes()
    if batches.checksum(data) != path.name:
        path.unlink()
        raise MalformedError("the stored copy of the network was damaged")
    return batches.network_from(data)


@lru_cache(maxsize=1)
def _pool(memory: int) -> _kernel.Pool:
    return _kernel.Pool(1, memory)


def _compute(fields: batches.Json, networks: Path, memory: int) -> None:
    def plan_for(spec: str, network: str | None) -> Plan:
        return Plan(spec, _network(networks / network, memory) if network else None)

    began, batch = time.process_time(), batches.decode(fields, plan_for)
    outcome = evaluate(batch, _pool(memory), lambda finished: _send(progress=finished))
    batches.check_plausible(outcome, batch)
    data = batches.to_bytes(outcome)
    packed, seconds = to_base64(batches.deflate(data)), time.process_time() - began
    _send(outcome=packed, sha256=batches.checksum(data), seconds=seconds)


def main() -> None:
    # The process that the parent started may be only a launcher of this one.
    _send(pid=os.getpid())
    if "--idle" in sys.argv:
        with contextlib.suppress(psutil.Error):
            psutil.Process().nice(getattr(psutil, "IDLE_PRIORITY_CLASS", 19))
    for line in sys.stdin:
        request = json.loads(line)
        try:
            _compute(request["batch"], Path(request["networks"]), request["memory"])
        except (ValueError, LookupError, TypeError, OverflowError, OSError, MemoryError) as error:
            _send(error=str(error) or type(error).__name__)


if __name__ == "__main__":
    main()
