"""A filter's posterior, and a comparison that starts from a filter, with volunteers."""

from epi.rechecking import recheck
from exact_posteriors import whole_epidemic
from sites import until


def test_volunteers_give_the_local_bytes_and_a_lucky_liar_is_caught(site, tmp_path):
    sizes = {"fit.evaluations": 250, "fit.filter.particles": 10}
    scenario = whole_epidemic(100_000).scenario(tmp_path, sizes)
    site.start("--sample", 0, "--spot-check", 0).submit(scenario, "fit")
    liar = site.host(trusted=True)

    def boast(outcome):
        outcome[:, 0] /= 2

    def is_caught():
        liar.work()
        return site.row(liar.id)["standing"] == "caught"

    liar.lie = boast
    # Its first filters may all be lost, and half of infinity is no lie.
    until(is_caught)
    honest = site.host(trusted=True)
    site.finish(honest)
    site.admin.call("projects/steer", name="p", changes={"fit.evaluations": 420})
    site.finish(honest)
    assert site.agrees_with_local(scenario.set({"fit.evaluations": 420}), "fit")
    found = recheck(site.admin, "p", None, 1.0, 1, lambda _: None)
    assert (found.runs, found.differed) == (420, 0)

    halve = {"kind": "transmission", "factor": 0.5, "start": 9}
    changes = {"fit.parameters": None, "fit.scale": 0.05, "fit.holdout": 8, "runs": 25}
    changes |= {"disease.transmission": 1.5e-5, "interventions.halve": halve}
    site.submit(scenario := scenario.set(changes | {"compare.filter": True}), "compare", name="c")
    site.finish(honest, name="c")
    assert site.agrees_with_local(scenario, "compare", name="c")
