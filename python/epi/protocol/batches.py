"""Batches, networks and outcomes as bytes and JSON. Nothing that is sent is ever run as code."""

import hashlib
import json
import operator
import zlib
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epi.batch import DERIVED, Batch, Edges, Inputs, Outcome, Plan
from epi.protocol import MAX_OUTCOME_BYTES, MAX_UNIT_RUNS, MalformedError, from_base64, to_base64

Json: TypeAlias = dict[str, Any]
_MAX_COLUMNS = 64
# The extra columns that a row has if the model has interventions. The kernel's row layout defines
# them.
_POLICY_COUNTS = 5
# The mark of the layout that starts with a table of contents. The plain layout starts with the
# number of nodes, which is never this large.
_WITH_CONTENTS = b"\xff" * 4


def deflate(data: bytes) -> bytes:
    # A small window and table spare a small unit the cost of setting up large ones.
    window, table = (9, 1) if len(data) < 512 else (15, 8)
    stream = zlib.compressobj(1, zlib.DEFLATED, window, table)
    return stream.compress(data) + stream.flush()


def inflate(packed: bytes, limit: int) -> bytes:
    """Unpack zlib data, but never to more than `limit` bytes, however well it was packed."""
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(packed, limit + 1)
    except zlib.error:
        raise MalformedError("damaged zlib data") from None
    if len(data) > limit or not stream.eof or stream.unused_data:
        raise MalformedError(f"zlib data that is cut short, or unpacks to over {limit:,} bytes")
    return data


def to_bytes(array: Outcome) -> bytes:
    return array.astype(_little_endian(array.dtype), copy=False).tobytes()


@cache
def _little_endian(kind: np.dtype[Any]) -> np.dtype[Any]:
    return kind.newbyteorder("<")


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def network_bytes(inputs: Inputs) -> bytes:
    """The networks and arrays in one of the two layouts of `docs/protocol.md`.

    Nodes are given only by number. Their labels stay with the researcher and the server.
    """
    networks = inputs.networks
    if len(networks) == 1 and networks[0].is_plain and not inputs.arrays:
        head = networks[0].nodes.to_bytes(4, "little")
    else:
        shapes = [
            [e.nodes, len(e.sources), e.weights is not None, e.days is not None, e.directed]
            for e in networks
        ]
        text = json.dumps({"networks": shapes, "arrays": list(map(len, inputs.arrays))}).encode()
        text += b" " * (-len(text) % 4)
        head = _WITH_CONTENTS + len(text).to_bytes(4, "little") + text
    return b"".join([head, *map(to_bytes, inputs.parts)])


def network_from(data: bytes) -> Inputs:
    try:
        words = np.frombuffer(data, "<u4").astype(np.uint32, copy=False)
        if data.startswith(_WITH_CONTENTS):
            contents = json.loads(data[8 : 8 + int(words[1])])
            return _listed(contents, words[2 + int(words[1]) // 4 :])
        sources, targets = words[1:].reshape(2, -1)
        return Edges(int(words[0]), sources, targets).alone
    except (ValueError, LookupError, TypeError, RecursionError):
        raise MalformedError("a network that is in neither layout") from None


def _listed(contents: Json, words: NDArray[np.uint32]) -> Inputs:
    def take(count: int) -> NDArray[np.uint32]:
        nonlocal words
        taken, words = words[:count], words[count:]
        if len(taken) != count:
            raise ValueError(count)
        return taken

    networks = tuple(
        Edges(
            *(range(2**32).index(operator.index(nodes)), take(count), take(count)),
            weights=take(count).view(np.float32) if weighted else None,
            days=take(count) if timed else None,
            directed=bool(directed),
        )
        for nodes, count, weighted, timed, directed in contents["networks"]
    )
    return Inputs(networks, tuple(map(take, contents["arrays"])))


def encode(batch: Batch, network: str | None) -> Json:
    """The batch as JSON. `network` is the checksum of its `network_bytes`, if it has a network."""
    arrays = b"".join(map(to_bytes, (batch.runs, batch.points, batch.cutoffs)))
    return {
        "spec": batch.plan.spec,
        "network": network,
        "seed": batch.seed,
        "keep": batch.keep,
        "loss": batch.loss,
        "runs": len(batch.runs),
        "columns": batch.points.shape[1],
        "arrays": to_base64(deflate(arrays)),
    }


def decode(fields: Json, plan_for: Callable[[str, str | None], Plan]) -> Batch:
    """The batch that `encode` wrote. `plan_for` gets the spec and the network's checksum."""
    runs, columns = fields["runs"], fields["columns"]
    if not (0 < runs <= MAX_UNIT_RUNS and 0 <= columns <= _MAX_COLUMNS):
        raise MalformedError(f"a unit of {runs} runs and {columns} columns is past the limits")
    data = inflate(from_base64(fields["arrays"]), 8 * runs * (columns + 2))
    floats = np.frombuffer(data, "<f8", offset=8 * runs).astype(np.float64)
    batch = Batch(
        plan_for(fields["spec"], fields["network"]),
        fields["seed"],
        np.frombuffer(data, "<u8", runs).astype(np.uint64),
        floats[: runs * columns].reshape(runs, columns),
        fields["keep"],
        fields["loss"],
        floats[runs * columns :],
    )
    if runs * row_bytes(batch) > MAX_OUTCOME_BYTES:
        raise MalformedError(f"a unit whose outcome would pass {MAX_OUTCOME_BYTES:,} bytes")
    return batch


@lru_cache(maxsize=64)
def _parsed(text: str) -> Any:
    return json.loads(text)


def dialect(batch: Batch) -> int:
    """The lowest `DIALECT` that a kernel needs to read the batch."""
    return _dialect(batch.plan.spec, batch.loss)


@lru_cache(maxsize=64)
def _dialect(*texts: str) -> int:
    return max(int(_parsed(text or "{}").get("dialect", 1)) for text in texts)


def _series(loss: Json) -> list[Json]:
    series: list[Json] = loss.get("series", [loss])
    return series


def row_bytes(batch: Batch) -> int:
    """The size of one run's outcome."""
    return _row_bytes(batch.keep, batch.plan.spec, batch.loss)


@lru_cache(maxsize=64)
def _row_bytes(keep: str, spec_text: str, loss_text: str) -> int:
    if keep == "loss":
        loss = _parsed(loss_text)
        if "filter" in loss:
            return 8 * _filter_cells(loss, _parsed(spec_text))
        cells = sum(1 + len(one["observed"]) * loss["keep_periods"] for one in _series(loss))
        return int(8 * (1 + cells + 4 * loss.get("keep_summary", False)))
    spec = _parsed(spec_text)
    disease, interventions = 2 * len(spec["states"]) + 1, len(spec.get("interventions", ()))
    width = disease * (1 + len(spec.get("ages", {}).get("groups", ())))
    width += interventions + _POLICY_COUNTS * bool(interventions)
    return 8 * (4 if keep == "summary" else width * _rows(spec))


def _filter_cells(loss: Json, spec: Json) -> int:
    own, periods = loss["filter"], sum(len(one["observed"]) for one in loss["series"])
    values = len(own["columns"]) + len(DERIVED) if own["columns"] else 0
    drawn = periods * (loss["keep_periods"] + own["diagnostics"]) + values * (spec["days"] + 1)
    return int(1 + len(loss["series"]) + 2 * periods * own["diagnostics"] + drawn * own["draws"])


def particles(batch: Batch) -> int:
    """The copies of a run that each evaluation steps, which is 1 unless it is a filter."""
    return int(_parsed(batch.loss or "{}").get("filter", {}).get("particles", 1))


def run_bytes(batch: Batch) -> int:
    """The most that one run adds to a message: its outcome, or its number, point and cut-off."""
    return max(row_bytes(batch), 8 * int(batch.points.shape[1]) + 16)


def _rows(spec: Json) -> int:
    return int(spec["days"] * spec.get("rows_per_day", 1) + 1)


def outcome_from(data: bytes, batch: Batch) -> Outcome:
    if len(data) != len(batch.runs) * row_bytes(batch):
        raise MalformedError("an outcome of the wrong size")
    kind = "<f8" if batch.keep == "loss" else "<i8"
    return np.frombuffer(data, kind).reshape(len(batch.runs), -1)


def unpack_outcome(packed: bytes, batch: Batch) -> Outcome:
    """The batch's outcome, from the deflated bytes in which outcomes are sent and stored."""
    return outcome_from(inflate(packed, MAX_OUTCOME_BYTES), batch)


def check_plausible(outcome: Outcome, batch: Batch) -> None:
    """Refuse an outcome that no run could give. One that passes may still be false."""
    spec = _parsed(batch.plan.spec)
    # This refuses NaN too. For a small unit, `argmin` and `argmax` cost a fraction of a reduction.
    plausible = outcome.item(outcome.argmin()) >= 0
    if batch.keep == "loss":
        loss, below = _parsed(batch.loss), np.isfinite(outcome[:, 0])
        for series, scales in zip(_series(loss), outcome.T[1:], strict=False):
            low, high = (_number(end, batch) for end in series["scale"])
            plausible &= np.where(below, (low <= scales) & (scales <= high), scales == 0).all()
        plausible &= np.isfinite(outcome[:, 1:]).all()
        if len(batch.cutoffs):
            plausible &= (outcome[below, 0] <= batch.cutoffs[below]).all()
        if loss.get("keep_summary"):
            plausible &= below.all() and _is_summary(outcome[:, -4:], spec)
    elif batch.keep == "summary":
        plausible &= _is_summary(outcome, spec)
    else:
        states, population = len(spec["states"]), spec["population"]
        people = outcome.reshape(len(outcome), -1, _rows(spec))[:, :states].sum(axis=1)
        closed = population["birth_rate"] == population["death_rate"] == 0 and "ages" not in spec
        counted = people if closed else people[:, :1]
        plausible &= (_number(population["size"], batch) == counted.T).all()
    if not plausible:
        raise MalformedError("an outcome that no run could give")


def _number(number: float | Json, batch: Batch) -> Any:
    """A number in the spec, which may stand for a column of the batch's points."""
    return batch.points[:, number["column"]] if isinstance(number, dict) else number


def _is_summary(rows: Outcome, spec: Json) -> bool:
    peak_days, last_days = rows[:, 2], rows[:, 3]
    whole = _most(rows) < 2**53 and (rows.dtype.kind == "i" or not (rows % 1).any())
    return bool(whole and not _most(peak_days > last_days) and _most(last_days) <= spec["days"])


def _most(values: NDArray[Any]) -> Any:
    return values.item(values.argmax())
