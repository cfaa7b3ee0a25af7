"""Lines of plain whole numbers, checked and parsed in one pass: faster than a CSV reader."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from epi.machine import cores
from epi.readers.networks.listing import Ids

# The arrays of one block stay in the processor's cache.
_BLOCK = 1 << 18
_MOST_THREADS = 4
# Neighbouring digits make pairs, pairs make fours, and fours the number: mask, factor and shift.
_STEPS = (
    (0x0F0F0F0F0F0F0F0F, 10 << 8 | 1, 8),
    (0x00FF00FF00FF00FF, 100 << 16 | 1, 16),
    (0x0000FFFF0000FFFF, 10_000 << 32 | 1, 32),
)


def whole_numbers(content: bytearray, start: int, end: int, line: bytes) -> list[Ids] | None:
    """The columns of `content[start:end]`, which lacks its last line end.

    None unless each line without its digits is `line`, and each number has one to eight digits and
    no leading zero, so that it can be spelt in only one way.
    """
    cuts, ending = [start], line[len(line.rstrip(b"\r\n")) :]
    while cuts[-1] < end:
        cuts.append(content.find(b"\n", cuts[-1] + _BLOCK, end) + 1 or end)

    def parse(span: tuple[int, int]) -> Ids | None:
        block = memoryview(content)[span[0] : span[1]]
        return _parse(b"".join([b"0000000\n", block, ending if span[1] == end else b""]), line)

    spans = list(pairwise(cuts))
    if (first := parse(spans[0])) is None:
        return None
    with ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as threads:
        blocks = [block for block in (first, *threads.map(parse, spans[1:])) if block is not None]
    if len(blocks) < len(spans):
        return None
    return [np.concatenate([block[:, at] for block in blocks]) for at in range(first.shape[1])]


def _parse(block: bytes, line: bytes) -> Ids | None:
    """Each number is read as the eight bytes that end with it, so eight come before the first."""
    characters = np.frombuffer(block, np.uint8)
    marks = np.flatnonzero(characters - ord("0") > 9)
    ends, lengths = marks[1:], np.diff(marks) - 1
    rows, width = len(ends) // len(line), len(line) - line.count(b"\r")
    if characters.take(ends).tobytes() != line * rows:
        return None
    if width < len(line):
        if lengths[width :: len(line)].any():
            return None
        ends, lengths = (each.reshape(rows, -1)[:, :width].ravel() for each in (ends, lengths))
    if lengths.min() < 1 or lengths.max() > 8:
        return None
    words = np.ndarray(len(block) - 7, "<u8", block, strides=(1,))[ends - 8]
    spare = (64 - 8 * lengths).astype(np.uint64)
    words >>= spare
    if ((words.astype(np.uint8) == ord("0")) & (lengths > 1)).any():
        return None
    words <<= spare
    for mask, factor, shift in _STEPS:
        words &= np.uint64(mask)
        words *= np.uint64(factor)
        words >>= np.uint64(shift)
    return words.astype(np.uint32).reshape(rows, width)
