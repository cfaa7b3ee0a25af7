"""The page of `epi explore`, opened from a file in Chromium and used as its reader would."""

import base64
import re
import shlex
import zlib

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

import epi
from browsers import chromium, needs_web_kernel
from epi.batch import Batch, run_numbers
from epi.cli.options import scenario_from
from epi.executors import executing
from epi.scenario.lowering import lower
from epi.scenario.observations import Observations

pytestmark = [needs_web_kernel, pytest.mark.filterwarnings("ignore::epi.InputWarning")]

SIR = """
[disease]
model = "SIR"
transmission = 0.05
infectious = { poisson = 5 }
"""
RANDOM = """
[population]
size = 600
[contacts]
kind = "random"
mean_degree = 8
[initial]
I = 5
"""
WARD = f"""
days = 40
start = 2030-01-07
first_run = {2**53 + 1}
[contacts]
kind = "file"
path = "ward.csv"
[population]
people = "people.csv"
[ages]
aging = false
attribute = "age"
groups = [0, 65]
{SIR}
[initial]
I = ["patient-3", "patient-4"]
[interventions.winter]
kind = "transmission"
factor = 1
start = 2030-01-12
[interventions.masks]
kind = "transmission"
enabled = false
factor = 0.7
start = 10
[interventions."staff vaccine"]
kind = "vaccination"
where = {{ role = "staff" }}
coverage = 0.5
[sweep]
"interventions.winter.factor" = [0.5, 1.5, 2]
"interventions.winter.start" = [-3, 2, 12]
"interventions.masks.days" = [5, 10]
[fit]
data = "cases.csv"
column = "cases"
[fit.parameters]
"disease.transmission" = [0.02, 0.2]
"interventions.staff vaccine.coverage" = [0, 1]
"""
HOURS = f"""
days = 30
step_minutes = 360
{RANDOM}
[disease]
transmission = 0.06
[disease.states]
S = {{ on_infection = "E" }}
E = {{ infectiousness = 0.5, duration = {{ fixed = 2 }}, next = "I" }}
I = {{ infectiousness = 1, duration = {{ poisson = 5 }}, next = {{ D = 0.1, R = "rest" }} }}
R = {{}}
D = {{ dead = true }}
[interventions.tests]
kind = "testing"
chance = 0.5
enabled = false
[sweep]
"disease.states.E.infectiousness" = [0, 0.25, 1]
"disease.states.E.duration.fixed" = {{ from = 1, to = 4, step = 1 }}
"population.size" = [300, 900]
"interventions.tests.tracing" = [0, 0.4]
"interventions.tests.effect" = [0.5, 1]
"""
COUNTED = """
days = 40
population.size = 40_000_000
contacts = { kind = "complete", storage = "counted" }
initial.I = 100
[disease]
model = "SIR"
transmission = 1e-8
infectious = { poisson = 5 }
drift.sd = 0.1
[interventions.measures]
kind = "transmission"
factor = { days = [0, 20], values = [1, 0.5] }
[sweep]
"interventions.measures.factor.values.2" = [0.2, 0.5, 1]
"interventions.measures.factor.days.2" = [10, 20]
"disease.drift.sd" = [0, 0.1]
"""
SHAPES = f"""
until = "extinction"
days = 500
[contacts]
kind = "random"
size = 200
mean_degree = 6
{SIR}
[initial]
I = 3
[sweep]
"contacts.mean_degree" = [4, 10]
contacts = [
    {{ name = "</script><b>it's", kind = "small_world", size = 150, mean_degree = 4 }},
    {{ name = "large", kind = "random", size = 400, mean_degree = 4 }},
]
"initial.I" = ["1%", "10%"]
"""


class Reader:
    def __init__(self, page, command, folder):
        self.page, self.command, self.folder = page, command, folder
        self.requests = []
        page.on("request", lambda request: self.requests.append(request.url))

    def open(self, scenario, *options):
        (self.folder / "flu.toml").write_text(scenario)
        self.said = self.command("explore", self.folder / "flu.toml", "--out", "a.html", *options)
        self.page.goto((self.folder / "a.html").as_uri())

    def move(self, **stops):
        """Each control goes by the end of its key, with __ for a dot, and takes a stop's number."""
        for name, stop in stops.items():
            control = self.page.locator(f'[name$="{name.replace("__", ".")}"]')
            if isinstance(stop, bool):
                control.set_checked(stop)
            elif control.get_attribute("type") == "range":
                control.fill(str(stop))
            else:
                control.select_option(index=stop)

    def wait(self):
        self.page.wait_for_selector("#save:enabled")

    def simulated(self):
        """What the command that the page shows would simulate."""
        words = shlex.split(self.page.inner_text("#command"))
        *changes, seed, runs = words[4::2]
        assert words[:3] == ["epi", "run", "flu.toml"]
        assert words[3::2] == ["--set"] * len(changes) + ["--seed", "--runs"]
        scenario = scenario_from(str(self.folder / "flu.toml"), changes)
        return epi.simulate(scenario, seed=int(seed), runs=int(runs), jobs=1)

    def saved(self):
        self.wait()
        with self.page.expect_download() as download:
            self.page.click("#save")
        return download.value.path()

    def checked(self, **stops):
        self.move(**stops)
        table, result = pl.read_csv(self.saved()), self.simulated()
        assert table.columns == result.to_polars().columns
        assert table.rows() == result.to_polars().rows()
        assert table["infections"].sum() > 0
        return result

    def drawn(self, name):
        """The counts along a line or a band, read off the chart against its own axis."""
        grid = self.page.locator("#chart .grid[d*=H]").evaluate_all(
            "lines => lines.map(one => [one.getBBox().y, one.nextSibling.textContent])"
        )
        (bottom, _), *_, (top, most) = grid
        points = self.page.get_attribute(f"#chart .{name}", "points").split()
        heights = np.array([float(point.split(",")[1]) for point in points])
        each = float(most.replace(",", "")) / (bottom - top)
        return pytest.approx((bottom - heights) * each, abs=0.06 * each)


@pytest.fixture(scope="module")
def profile():
    """The tests share one browser, which takes longer to start than most of them take to run."""
    with chromium() as made:
        yield made


@pytest.fixture
def reader(profile, command, tmp_path):
    with profile.new_page() as page:
        yield Reader(page, command, tmp_path)


def test_a_curve_and_drift_among_counted_millions_give_the_runs_of_epi_run(reader):
    reader.open(COUNTED, "--runs", 5)
    expect(reader.page.get_by_text("Level at the curve's point 2")).to_be_visible()
    flat = reader.checked(values__2=2, drift__sd=0)["infections"].sum()
    assert reader.checked(values__2=0, days__2=0, drift__sd=1)["infections"].sum() < flat / 2


def test_a_network_with_ages_and_interventions_gives_the_runs_of_epi_run(reader, tmp_path):
    random = np.random.default_rng(1)
    edges = [f"patient-{a},patient-{(a + b) % 90},{b}" for a in range(90) for b in (1, 2, 3)]
    people = [f"patient-{a},{random.integers(90)},{'staff' if a % 3 else 'bed'}" for a in range(90)]
    (tmp_path / "ward.csv").write_text("\n".join(["source,target,weight", *edges]))
    (tmp_path / "people.csv").write_text("\n".join(["id,age,role", *people]))
    (tmp_path / "cases.csv").write_text("date,cases\n2030-01-08,1\n2030-01-09,4\n2030-01-10,2\n")
    path = f"contacts.path={tmp_path / 'ward.csv'}"
    reader.open(WARD, "--seed", str(2**63 - 25), "--runs", "5", "--set", path)

    own = epi.simulate(tmp_path / "flu.toml", seed=2**63 - 25, runs=5)
    assert reader.checked().to_polars().equals(own.to_polars())
    reader.checked(factor=0)
    reader.checked(factor=3, winter__start=0, transmission=30)
    reader.checked(masks__enabled=True, winter__start=1)
    reader.checked(masks__days=1, coverage=7, factor=2)
    result = reader.checked(vaccine__enabled=False, winter__enabled=False)
    assert "on_masks" in result
    assert "on_winter" not in result

    words = shlex.split(reader.page.inner_text("#command"))
    reader.command(*words[1:], "--out", "runs.csv")
    assert reader.saved().read_bytes() == (tmp_path / "runs.csv").read_bytes()

    for subject in ("your contact network", "of each person", "your case counts"):
        assert subject in reader.said
    text = (tmp_path / "a.html").read_text()
    blocks = re.findall('octet-stream">([^<]*)<', text)
    whole = b"".join([text.encode(), *(zlib.decompress(base64.b64decode(b)) for b in blocks)])
    assert b"ward.csv" in whole
    for private in ("patient-", tmp_path.name, epi.__path__[0]):
        assert private.encode() not in whole
    assert {url.split(":")[0] for url in reader.requests} <= {"file", "blob", "data"}
    assert [url for url in reader.requests if url.startswith("file")] == [reader.page.url]


def test_short_steps_and_values_that_change_the_model_give_the_runs_of_epi_run(reader):
    reader.open(HOURS, "--runs", "4")
    reader.checked()
    reader.checked(enabled=True, size=0)
    # Without infectiousness, E is no longer among the states that are tested.
    reader.checked(infectiousness=0, fixed=3)
    reader.checked(tracing=1, size=2)
    result = reader.checked(infectiousness=1, effect=0)
    peaks, deaths = (result["E"] + result["I"]).max(axis=1), result["D"][:, -1]
    # Medians of four runs can be halves, which go to the even number in all of epi's figures.
    assert reader.page.inner_text("#peak .middle") == f"{np.median(peaks):,.0f}"
    assert reader.page.inner_text("#deaths .middle") == f"{np.median(deaths):,.0f}"


def test_swept_network_files_and_their_folders(reader, tmp_path):
    (tmp_path / "more").mkdir()
    for name, reach in {"ring.csv": 2, "more/wide.csv": 5, "far.csv": 3}.items():
        edges = (f"p{a},p{(a + b) % (30 * reach)}" for a in range(30 * reach) for b in (1, reach))
        (tmp_path / name).write_text("\n".join(["source,target", *edges]))
    contacts = '[contacts]\nkind = "file"\npath = "ring.csv"\n[initial]\nI = 9\n'
    sweep = f"""[sweep]\n"contacts.path" = ["more/wide.csv", '{tmp_path / "far.csv"}']"""
    reader.open(f"days = 20\n{contacts}{SIR}{sweep}", "--runs", "3")
    assert [reader.checked(path=stop)["S"][0, 0] for stop in (1, 2, 0)] == [141, 81, 51]
    assert tmp_path.name not in reader.page.content()


def test_lists_and_runs_until_extinction_and_text_that_stays_text(reader):
    title = "</script></title><img src=x> & {{ 1 }}"
    reader.open(SHAPES, "--runs", "4", "--title", title, "--set", "contacts.mean_degree=8")
    reader.checked()
    assert reader.checked(contacts=1, mean_degree=2).scenario["contacts.mean_degree"] == 10
    reader.checked(contacts=2, I=2, mean_degree=0)
    assert reader.page.title() == reader.page.inner_text("h1") == title
    assert "</script><b>it's" in reader.page.locator("option").all_inner_texts()
    assert reader.page.locator("img, b").count() == 0
    assert "Whoever" not in reader.said


def test_the_bands_and_figures_are_those_of_the_runs_and_the_keyboard_is_enough(reader):
    sweep = '[sweep]\n"disease.transmission" = [0.03, 0.07]'
    reader.open(f"days = 60\nstart = 2030-12-30\n{RANDOM}{SIR}{sweep}", "--runs", "21")
    page = reader.page
    page.set_viewport_size({"width": 340, "height": 700})
    own = reader.checked()
    slider = page.get_by_role("slider", name="Chance of infecting a contact, each day")
    slider.press("ArrowRight")
    moved = reader.checked()
    assert slider.get_attribute("aria-valuetext") == "7%"

    for view in ("infections", "I"):
        page.select_option("#view", view)
        low, lower, median, upper, high = np.quantile(moved[view], [0.05, 0.25, 0.5, 0.75, 0.95], 0)
        assert median == reader.drawn("median")
        assert np.append(lower, upper[::-1]) == reader.drawn("inner")
        assert np.append(low, high[::-1]) == reader.drawn("outer")
        assert np.median(own[view], axis=0) == reader.drawn("original")
    totals, before = (np.sort(one["infections"].sum(axis=1)) for one in (moved, own))
    assert re.findall(r"\d+", page.inner_text("#total")) == [
        *map(str, (totals[10], 9, 10, totals[1], totals[19], before[10]))
    ]
    peak = (np.datetime64("2030-12-30") + int(np.median(moved["I"].argmax(axis=1)))).item()
    assert page.inner_text("#peak-day .middle").split() == f"{peak.day} {peak:%b %Y}".split()
    expect(page.locator("#deaths")).to_be_hidden()
    page.press("#chart", "Home")
    assert " ".join(page.inner_text("#readout").split()) == "30 Dec 2030: 5 (5 to 5); originally 5"
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    page.get_by_role("button", name="Reset").press("Enter")
    assert reader.checked().to_polars().equals(own.to_polars())
    assert (slider.input_value(), slider.get_attribute("aria-valuetext")) == ("1", "5%")
    expect(page.locator("#legend-original")).to_be_hidden()


@pytest.mark.parametrize("observe", ["infections", "I"])
def test_reports_are_lined_up_as_in_a_fit(reader, tmp_path, observe):
    (tmp_path / "cases.csv").write_text("week,cases\n1,3\n2,20\n3,\n4,31\n5,8\n")
    fit = '[fit]\ndata = "cases.csv"\ncolumn = "cases"\ndelay = 2\nscale = [0.2, 0.7]\n'
    fit += f'observe = "{observe}"\n'
    reader.open(f'days = 60\n{RANDOM}{SIR}{fit}parameters."fit.offset" = [-2, 8]', "--runs", "5")
    reader.move(scale=10, offset=7)
    scenario = reader.checked().scenario
    given = {"fit.scale": 0.3, "fit.offset": 5, "fit.parameters": None}
    fitted = epi.load(tmp_path / "flu.toml").set(given)
    observations = Observations(fitted, {}, noisy=False)
    runs, loss = run_numbers(0, 5), observations.loss(keep_periods=True)
    with executing(1, None, sliced=False) as executor:
        batch = Batch(lower(fitted), scenario["seed"], runs, np.empty((5, 0)), "loss", loss)
        (periods,) = observations.simulated(executor.evaluate(batch))
    assert np.median(periods, axis=0) == reader.drawn("median")
    assert reader.page.locator("#chart circle").count() == 4
    reader.page.press("#chart", "End")
    assert re.fullmatch("Day 33: .* reported 8", reader.page.inner_text("#readout"))


def test_stale_work_is_dropped_and_a_refused_setting_is_explained(reader):
    tests = '[interventions.{}]\nkind = "testing"\nchance = 0.2\nenabled = false\n'
    sweep = '[sweep]\n"population.size" = [20_000_000]\n'
    both = tests.format("a") + tests.format("b")
    reader.open(f"days = 200\n{RANDOM}{SIR}{both}{sweep}", "--runs", "4")
    page = reader.page
    reader.wait()
    # A run among that many people would hold its worker for seconds, so the worker is replaced.
    with page.expect_worker():
        page.evaluate("""() => ["1", "0"].forEach(stop => {
            const slider = document.querySelector("[type=range]");
            slider.value = stop;
            slider.dispatchEvent(new Event("input", { bubbles: true }));
        })""")
    reader.move(a__enabled=True, b__enabled=True)
    expect(page.get_by_role("alert")).to_contain_text("can't be used together")
    expect(page.locator("#save")).to_be_disabled()
    reader.checked(a__enabled=False)
    expect(page.get_by_role("alert")).to_be_hidden()
