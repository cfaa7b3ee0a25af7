"""What `epi explore` writes, leaves out and refuses."""

import pytest

import epi
from browsers import needs_web_kernel
from epi import examples, web
from epi.explorer import make_page, packing
from epi.explorer.command import Command

PLAIN = {
    "days": 30,
    "population": {"size": 500},
    "contacts": {"kind": "random", "mean_degree": 8},
    "disease": {"model": "SIR", "transmission": 0.05, "infectious": {"poisson": 5}},
    "initial": {"I": 5},
}
CASES = {"data": "cases.csv", "column": "cases"}
MASKS = {"kind": "transmission", "factor": 0.5}
FILE = {"population": None, "contacts": {"kind": "file", "path": "ward.csv"}, "initial.I": 1}


@pytest.fixture
def page(tmp_path):
    (tmp_path / "ward.csv").write_text("source,target\nann,bob\nbob,cy\n")
    (tmp_path / "cases.csv").write_text("day,cases\n0,1\n1,3\n2,2\n")
    return lambda changes: make_page(
        Command("flu.toml", epi.Scenario(PLAIN, tmp_path), changes), ""
    )


@needs_web_kernel
@pytest.mark.filterwarnings("ignore::epi.InputWarning")
@pytest.mark.parametrize("name", examples.paths())
def test_every_example_has_a_control_for_each_key_and_intervention(name):
    data = (scenario := epi.load(name)).to_dict()
    wanted = {*data.get("sweep", ()), *data.get("fit", {}).get("parameters", ())}
    wanted |= {f"interventions.{one}.enabled" for one in data.get("interventions", ())}
    made = make_page(Command(name, scenario, {}), name)
    assert {control.key for control in made.controls} - {"fit.scale"} == wanted


@needs_web_kernel
def test_a_range_has_round_stops_with_its_ends_and_the_scenarios_own_value(page):
    bounds = {
        "disease.transmission": {"min": 0.00123, "max": 0.0456, "prior": "loguniform"},
        "contacts.mean_degree": [7.25, 12],
        "initial.I": [1, 4],
    }
    made = page({"fit": CASES | {"parameters": bounds}})
    chance, degree, cases = (control.values for control in made.controls)
    assert chance[:3] + chance[-3:] == [0.00123, 0.0013, 0.0014, 0.042, 0.0456, 0.05]
    assert degree == [7.25, *(tenths / 10 for tenths in range(73, 121))]
    assert cases == [1, 2, 3, 4, 5]
    assert [control.values[control.own] for control in made.controls] == [0.05, 8, 5]


@needs_web_kernel
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"runs": 1001}, "at most 1,000; lower --runs"),
        ({"runs": 1000, "days": 50_000}, "too much for a browser to keep"),
        ({"population.size": 10**9, "days": 300}, "1,000,000,000 people .* limit for a browser"),
        ({"days": 300, "sweep": {"population.size": [10**9]}}, "with population.size = 1000000000"),
        ({"interventions": {f"m{n}": MASKS for n in range(9)}}, r"512: interventions.m0.enabled"),
        ({"sweep": {"disease.transmission": [0.5, 1.5]}}, "disease.transmission = 1.5"),
        ({"sweep": {"initial.I": [1, 2.5, 7]}}, "initial.I = 2.5"),
        ({"sweep": {"disease.transmision": [0.5, 0.1]}}, "Did you mean transmission"),
        ({"sweep": {"disease.model": ["SIR", "SEIR"]}}, 'model = "SEIR".*latent'),
        (
            {
                "interventions.m": MASKS | {"start": 5, "end": 20},
                "sweep": {"interventions.m.start": [1, 12], "interventions.m.end": [10, 25]},
            },
            "start = 12, interventions.m.end = 10: .* ends before it starts",
        ),
        (FILE | {"initial.I": ["ann"]}, "initial.I: .* labels"),
        (FILE | {"sweep": {"initial.I": [["ann"], ["bob"]]}}, "initial.I: .* labels"),
    ],
)
def test_what_cannot_work_is_refused_by_name(page, changes, cause):
    with pytest.raises(epi.InputError, match=cause):
        page(changes)


@needs_web_kernel
def test_a_network_that_is_too_large_to_send_is_refused(page, monkeypatch):
    monkeypatch.setattr(packing, "MOST_INPUT_BYTES", 8)
    with pytest.raises(epi.InputError, match="smaller or a generated network"):
        page(FILE)


@needs_web_kernel
@pytest.mark.parametrize(
    ("fit", "cause"),
    [
        ({"delay": {"poisson": 3}}, "delay is not a fixed number of days"),
        ({"trend": {"days": [0], "values": [2]}}, "have a trend or a background"),
        ({"background": 1}, "have a trend or a background"),
        ({"offset": 29}, "the data go on to day 31"),
    ],
)
def test_counts_that_cannot_be_lined_up_are_left_out(page, fit, cause):
    with pytest.warns(epi.InputWarning, match=f"leaves out the counts .*{cause}"):
        made = page({"fit": CASES | fit, "interventions.m": MASKS})
    assert made.contents == []


def test_without_the_kernel_for_browsers_it_says_how_to_get_it(page, monkeypatch):
    monkeypatch.setattr(web, "kernel", bytes)
    with pytest.raises(epi.InputError) as refusal:
        page({})
    assert str(refusal.value) == web.NOT_BUILT


def test_an_input_is_not_overwritten(command, tmp_path):
    (tmp_path / "flu.html").write_text(text := epi.Scenario(PLAIN).to_toml())
    assert "is an input" in command("explore", "flu.html", "--out", "flu.html", code=2)
    assert "must end in .html" in command("explore", "flu.html", "--out", "flu.csv", code=2)
    assert (tmp_path / "flu.html").read_text() == text
