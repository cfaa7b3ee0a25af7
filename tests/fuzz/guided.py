"""The parsers under atheris: `python guided.py FOLDER [libFuzzer's options]`.

The first byte of an input chooses the parser, and the rest is its file. FOLDER keeps the inputs
that reached new code, and a copy of each fault in `faults/`. To try one again, give its path in
place of the options. `EPI_PARSERS=GML,Pajek` keeps to those parsers.
"""

import importlib
import os
import pkgutil
import random
import sys
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["epi", "epi_volunteer"]):
    import epi
    import epi.readers

    # Some formats are imported only when a file needs them, which would be too late.
    for module in pkgutil.walk_packages(epi.readers.__path__, "epi.readers."):
        importlib.import_module(module.name)
    from damage import damaged
    from epi import machine
    from parsers import PARSERS

NAMES = list(PARSERS)
CHOSEN = os.environ.get("EPI_PARSERS", ",".join(NAMES)).split(",")


def mutate(data, most, seed):
    """Half of the changes are to bytes, and half to words and numbers. The parser stays."""
    draw = random.Random(seed)
    rest = damaged(data[1:], draw) if seed % 2 else atheris.Mutate(data[1:], most - 1)
    return (data[:1] + rest)[:most]


def main(folder, scratch):
    corpus, faults = folder / "corpus", folder / "faults"
    corpus.mkdir(parents=True, exist_ok=True)
    faults.mkdir(exist_ok=True)
    for number, (_, sample) in enumerate(PARSERS.values()):
        content = sample if isinstance(sample, bytes) else sample.encode()
        (corpus / f"sample-{number}").write_bytes(bytes([number]) + content)

    def attempt(data):
        if not data or (name := NAMES[data[0] % len(NAMES)]) not in CHOSEN:
            return
        scratch.write_bytes(data[1:])
        try:
            PARSERS[name][0](scratch)
        except epi.InputError:
            pass
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # A panic is not an `Exception`.
            # Fuzzing goes on, and keeps one input for each place in epi that fails.
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            kept = faults / f"{Path(own.filename).stem}-{own.lineno}-{type(error).__name__}"
            if not kept.exists() or again:
                kept.write_bytes(data)
                print(f"FAULT in {name}, kept as {kept}:", traceback.format_exc(-3), flush=True)

    again = any(not argument.startswith("-") for argument in sys.argv[2:])
    options = [f"-artifact_prefix={faults}/", *sys.argv[2:], *[str(corpus)] * (not again)]
    atheris.Setup([sys.argv[0], *options], attempt, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    # epi holds its input to the free memory, so that must lie within the fuzzer's cap.
    machine._free_memory = lambda _second: 1_000_000_000
    warnings.simplefilter("ignore", epi.InputWarning)
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    main(Path(sys.argv[1]), Path(sys.argv[1]) / "input")
