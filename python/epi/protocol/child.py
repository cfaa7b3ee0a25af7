"""The child process in which units are computed. It reads and writes one JSON object a line.

The child reports progress every 50 ms, so a broken pipe ends it soon after its parent has gone.
"""

import contextlib
import json
import os
import sys
import time
from functools import lru_cache
from pathlib import Path

import psutil

from epi import _kernel
from epi.batch import Inputs, Plan, evaluate
from epi.protocol import MalformedError, batches, to_base64


def _send(**message: object) -> None:
    print(json.dumps(message), flush=True)


@lru_cache(maxsize=1)
def _network(path: Path) -> Inputs:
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
        inputs = _network(networks / network) if network else None
        # Four bytes can claim any number of people, and each of them gets a row.
        if inputs and 8 * sum(edges.nodes for edges in inputs.networks) > memory:
            raise MemoryError("the network has more people than fit in the memory allowed")
        return Plan(spec, inputs)

    began, batch = time.process_time(), batches.decode(fields, plan_for)
    outcome = evaluate(batch, _pool(memory), lambda finished: _send(progress=finished))
    batches.check_plausible(outcome, batch)
    data = batches.to_bytes(outcome)
    packed, seconds = to_base64(batches.deflate(data)), time.process_time() - began
    _send(outcome=packed, sha256=batches.checksum(data), seconds=seconds)


def main() -> None:
    if "--idle" in sys.argv:
        with contextlib.suppress(psutil.Error):
            psutil.Process().nice(getattr(psutil, "IDLE_PRIORITY_CLASS", 19))
    for line in sys.stdin:
        request = json.loads(line)
        try:
            _compute(request["batch"], Path(request["networks"]), request["memory"])
        except BrokenPipeError:
            os._exit(0)  # A normal exit would flush the broken pipe, and print an error.
        except (ValueError, LookupError, TypeError, OverflowError, OSError, MemoryError) as error:
            _send(error=str(error) or type(error).__name__)


if __name__ == "__main__":
    main()
