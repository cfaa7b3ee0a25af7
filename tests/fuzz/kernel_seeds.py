"""Write the inputs from which the kernel's fuzzers start: `python kernel_seeds.py FOLDER`."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import epi
from combinations import Combination
from epi.scenario.lowering import lower
from epi.studies.kinds import begin_fit

FIELDS = ("nodes", "sources", "targets", "weights", "days", "directed")


def unit(plan, point=(), loss="null"):
    networks, arrays = (plan.inputs.networks, plan.inputs.arrays) if plan.inputs else ((), ())
    return {
        "spec": json.loads(plan.spec),
        "loss": json.loads(loss),
        "point": list(point),
        "networks": [{f: np.array(getattr(e, f)).tolist() for f in FIELDS} for e in networks],
        "arrays": [array.tolist() for array in arrays],
    }


def units(folder):
    for number in range(150):
        yield unit(lower(epi.Scenario(Combination(number, folder).data)))
    golden = Path(__file__).parents[1] / "kernel" / "golden.json"
    for case in json.loads(golden.read_text())["cases"].values():
        yield unit(lower(epi.Scenario(case["scenario"], golden.parent)))
    for name in ("nueva-esparta", "nueva-esparta-posterior"):
        batch = begin_fit(epi.load(name)).ask(0, 1)
        found = unit(batch.plan, batch.points[0], batch.loss)
        found["spec"]["population"]["size"] = 500
        yield found


def main(corpus):
    for target in ("spec", "network"):
        (corpus / target).mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as folder:
        for number, found in enumerate(units(Path(folder))):
            (corpus / "spec" / str(number)).write_text(json.dumps(found, separators=",:"))
    ring, weights = np.arange(20, dtype="<u4"), np.full(20, 1.5, "<f4").view("<u4")
    for flags in range(16):
        parts = [[flags, 20], ring, (ring + 1) % 20]
        parts += [weights] * (flags & 1) + [ring % 3] * bool(flags & 2)
        np.concatenate(parts).astype("<u4").tofile(corpus / "network" / str(flags))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
