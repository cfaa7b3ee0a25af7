"""The process that `signatures` starts. It reads lists of calls, and writes lists of their answers.

Both are pickled, which is safe because only the server writes them: what a volunteer has sent is
only ever bytes or text inside them. The process ends when its input does, and so with the server.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

from epi.protocol import MalformedError

# A function and its arguments.
Call: TypeAlias = tuple[Callable[..., Any], tuple[Any, ...]]
# A list of answers comes after its size, which has this many bytes.
SIZE_BYTES = 4


def answer(call: Call) -> Any:
    """What the call returns, or its refusal."""
    function, arguments = call
    try:
        return function(*arguments)
    except MalformedError as refusal:
        return refusal


def main() -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            answers = pickle.dumps([answer(call) for call in pickle.load(sys.stdin.buffer)])
            sys.stdout.buffer.write(len(answers).to_bytes(SIZE_BYTES) + answers)
            sys.stdout.buffer.flush()
    os._exit(0)  # A normal exit would flush a broken pipe, and print an error.


if __name__ == "__main__":
    main()
