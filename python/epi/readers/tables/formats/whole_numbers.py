"""Lines of plain whole numbers, checked and parsed in one pass.

A CSV library reads 007 and +7 as 7, though as labels they are different people, so its result would
need a second pass to check the spelling. With that pass, `polars.read_csv` takes a sixth more
processor time than this module, and needs a copy of the file. `numpy.loadtxt` takes twice the time.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from epi.machine import cores

# A block has this many bytes, so that its arrays stay in the processor's cache.
_BLOCK = 1 << 18
_MOST_THREADS = 4
# Each step is a mask, a factor and a shift. The steps join eight digits into four pairs, the pairs
# into two fours, and the fours into the number.
_STEPS = (
    (0x0F0F0F0F0F0F0F0F, 10 << 8 | 1, 8),
    (0x00FF00FF00FF00FF, 100 << 16 | 1, 16),
    (0x0000FFFF0000FFFF, 10_000 << 32 | 1, 32),
)


def whole_numbers(
    content: bytearray, start: int, end: int, skeleton: bytes
) -> list[NDArray[np.uint32]] | None:
    """Return the columns of `content[start:end]`, a span that leaves out its last line end.

    The result is None unless each line without its digits is `skeleton`, and each number has one to
    eight digits and no leading zero, so that it can be spelt in only one way.
    """
    cuts, ending = [start], skeleton[len(skeleton.rstrip(b"\r\n")) :]
    while cuts[-1] < end:
        cuts.append(content.find(b"\n", cuts[-1] + _BLOCK, end) + 1 or end)

    def parse(span: tuple[int, int]) -> NDArray[np.uint32] | None:
        block = memoryview(content)[span[0] : span[1]]
        return _parse(b"".join([b"0000000\n", block, ending if span[1] == end else b""]), skeleton)

    spans = list(pairwise(cuts))
    if (first := parse(spans[0])) is None:
        return None
    with ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as threads:
        blocks = [block for block in (first, *threads.map(parse, spans[1:])) if block is not None]
    if len(blocks) < len(spans):
        return None
    return [np.concatenate([block[:, at] for block in blocks]) for at in range(first.shape[1])]


def _parse(block: bytes, skeleton: bytes) -> NDArray[np.uint32] | None:
    """Parse whole lines into an array with a row for each skeleton.

    Each number is loaded as the eight bytes that end with it, so the block starts with eight bytes
    of padding.
    """
    characters = np.frombuffer(block, np.uint8)
    non_digits = np.flatnonzero(characters - ord("0") > 9)
    ends, lengths = non_digits[1:], np.diff(non_digits) - 1
    rows, width = len(ends) // len(skeleton), len(skeleton) - skeleton.count(b"\r")
    if characters.take(ends).tobytes() != skeleton * rows:
        return None
    if width < len(skeleton):
        if lengths[width :: len(skeleton)].any():
            return None
        ends, lengths = (each.reshape(rows, -1)[:, :width].ravel() for each in (ends, lengths))
    if lengths.min() < 1 or lengths.max() > 8:
        return None
    words = np.ndarray(len(block) - 7, "<u8", block, strides=(1,))[ends - 8]
    unused_bits = (64 - 8 * lengths).astype(np.uint64)
    words >>= unused_bits
    if ((words.astype(np.uint8) == ord("0")) & (lengths > 1)).any():
        return None
    words <<= unused_bits
    for mask, factor, shift in _STEPS:
        words &= np.uint64(mask)
        words *= np.uint64(factor)
        words >>= np.uint64(shift)
    return words.astype(np.uint32).reshape(rows, width)
