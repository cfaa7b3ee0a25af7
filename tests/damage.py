"""Seeded damage to files and to JSON messages."""

import copy
import os
import random
import re

EFFORT = int(os.environ.get("EPI_FUZZ", "1"))
WORDS = [
    *(b"", b"0", b"-1", b"1e999", b"1e-999", b"nan", b"inf", b"4294967296", b"9" * 25, b"9" * 5000),
    *(b"0.5", b"1,5", b"1e300", b"-0", b"0001-01-01", b"9999-12-31", b"x" * 300, b"\xff", b"\0"),
    *(bytes([mark]) for mark in b"\"'\\\n\r\t ,;:=#%*-+./[]{}()<>&^"),
    *(text.encode() for text in ("²", "٣", "\u2028", "İ", "\ufeff", "true", "[" * 1200, "[]")),
]
VALUES = [
    *(None, True, 0, -1, 2**31, 2**63 - 1, 2**64, 1e308, 0.5, "", "x" * 300, "\0", "\ud800", "²"),
    *("../..", "0" * 64, "1-1", "' OR 1 --", "::/0", [], [[]], ["a"], {}, {"": None}, {"a": 1}),
]


def damaged(sample, draw):
    pieces = re.findall(rb"\w+|.", sample, re.DOTALL)
    for _ in range(draw.choice([1, 1, 2, 4])):
        at, other = (draw.randrange(len(pieces) + 1) for _ in range(2))
        words = [at for at, piece in enumerate(pieces) if piece.isalnum()] or [0]
        match draw.randrange(8):
            case 0:
                del pieces[at : at + draw.choice([1, 3, 9, 1000])]
            case 1:
                pieces[at:at] = pieces[other : other + draw.choice([1, 3, 9])]
            case 2:
                pieces[at : at + 1] = [draw.randbytes(1)]
            case 3:
                pieces.insert(at, draw.choice(WORDS))
            case _:
                word = draw.choice(words)
                pieces[word : word + 1] = [draw.choice(WORDS)]
    return b"".join(pieces)


def copies(sample, count):
    draw = random.Random(sample)
    return (damaged(sample, draw) for _ in range(count * EFFORT))


def messages(sample, count):
    """With one value, at any depth, replaced or left out."""
    draw = random.Random(str(sorted(sample)))

    def places(node):
        for place, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield node, place
            if isinstance(value, dict | list):
                yield from places(value)

    for _ in range(count * EFFORT if sample else 0):
        message = copy.deepcopy(sample)
        node, place = draw.choice(list(places(message)))
        if draw.random() < 0.1:
            del node[place]
        elif isinstance(node[place], str) and draw.random() < 0.3:
            node[place] = damaged(node[place].encode(), draw).decode("latin-1")
        else:
            node[place] = draw.choice(VALUES)
        yield message
