"""Curves from a file's column: what is read, and what is refused."""

import json

import pandas as pd
import pytest

import epi
from epi.scenario.lowering import lower
from filters import small_filter
from scenarios import small


def with_curve(path, text=None, **keys):
    if text is not None:
        path.write_text(text)
    curve = {"file": path, "column": "index"} | keys
    measures = {"kind": "transmission", "factor": curve}
    return small({"start": "2020-03-01", "interventions.x": measures})


def points(scenario):
    curve = json.loads(lower(scenario).spec)["interventions"][0]["action"]["factor"]
    return curve["days"], curve["values"]


@pytest.mark.parametrize(
    ("text", "keys", "days"),
    [
        ("day,index\n0,1\n3,0.5\n17,0.25\n", {}, [0, 3, 17]),
        ("day,index\n17,0.25\n5,NA\n-2,1\n3,0.5\n3,0.5\n", {}, [-2, 3, 17]),
        ("t,index\n0,1\n3,0.5\n4,-99\n17,0.25\n", {"time": "t", "missing": [-99]}, [0, 3, 17]),
        ("# day index\n0.0e+00 1.0e+00\n3.0e+00 5.0e-01\n1.7e+01 2.5e-01\n", {}, [0, 3, 17]),
        ("Fecha;Index\n28/02/2020;1\n04/03/2020;0,5\n18/03/2020;0,25\n", {}, [-2, 3, 17]),
        ("date,index\n3/1/2020,1\n3/4/2020,.5\n4/1/2020,.25", {"date_order": "mdy"}, [0, 3, 31]),
        ("date,index\n2020-03-15,1\n2020-04-15,0.5\n2020-05-15,0.25\n", {}, [14, 45, 75]),
        ("month,index\n2020-03,1\n2020-04,0.5\n2020-06,0.25\n", {}, [0, 31, 92]),
        ("week,index\n2020-W10,1\n2020-W11,0.5\n2020-W13,0.25\n", {}, [1, 8, 22]),
        (
            "place,day,index\na,0,1\nb,0,7\na,3,0.5\nb,3,7\na,17,0.25\n",
            {"where": {"place": "a"}},
            [0, 3, 17],
        ),
    ],
)
def test_a_file_gives_its_days_and_values(tmp_path, text, keys, days):
    assert points(with_curve(tmp_path / "m.csv", text, **keys)) == (days, [1, 0.5, 0.25])


def test_what_the_reader_assumed_is_a_warning(tmp_path):
    text = "what,2020-03-01,2020-03-04,2020-03-18\nindex,1,0.5,0.25\n"
    with pytest.warns(epi.InputWarning, match=r"m\.csv: The times run across"):
        assert points(with_curve(tmp_path / "m.csv", text)) == ([0, 3, 17], [1, 0.5, 0.25])
    text = "day,area,index\n0,North,1\n1,North.,2\n1,South,3\n"
    with pytest.warns(epi.InputWarning, match='line 3, whose "North." is not quite "North"'):
        assert points(with_curve(tmp_path / "n.csv", text, where={"area": "North"})) == ([0], [1])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("day,indx\n0,1\n", {}, "no column .index.*Did you mean indx"),
        ("t,index\n0,1\n1,2\n", {}, "Name the column of days in time"),
        ("day,index\n0,1\n1,-30\n", {}, 'line 3: "-30" is not a factor.*a fall of 30% is 0.7'),
        ("day,index\n0,1\n1,70%\n2,1\n", {}, 'line 3: "70%" is not a factor'),
        ("day,index\n0,1\n0,2\n", {}, "line 3: day 0 has another value on line 2.*where"),
        ("day,index\n0,NA\n1,\n", {}, "has no values"),
        ("day,index\n0,1\n1.5,2\n", {}, 'line 3: "1.5" is not a time'),
        ("week,index\n1,1\n2,2\n", {}, "numbers weeks or months"),
        ("day,p,index\n0,a,1\n", {"where": {"p": "b"}}, 'no row has p = "b"'),
        ("day,index\n0,1\n", {"column": None}, r"factor\.column: missing"),
        ("day,index\n0,1\n", {"days": [0], "values": [1]}, "not both"),
        (None, {}, r"m\.csv"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, keys, message):
    with pytest.raises(epi.InputError, match=message):
        epi.simulate(with_curve(tmp_path / "m.csv", text, **keys))


def test_dates_need_a_start_and_should_meet_the_run(tmp_path):
    scenario = with_curve(tmp_path / "m.csv", "date,index\n2020-03-01,1\n2020-03-09,0\n")
    with pytest.raises(epi.InputError, match=r"factor\.file: its dates need `start`"):
        epi.simulate(scenario.set({"start": None}))
    with pytest.warns(epi.InputWarning, match="all lie outside the run"):
        epi.simulate(scenario.set({"start": "2021-03-01"}))
    # The start of a fit dates the curve, also in the record of runs that leave the fit out.
    fit = {"data": "none.csv", "column": "cases", "start": "2020-03-02"}
    result = epi.simulate(scenario.set({"start": None, "fit": fit}))
    assert points(result.scenario) == ([-1, 7], [1, 0])


def test_a_file_gives_the_runs_of_its_values_and_is_read_again_when_it_changes(tmp_path):
    scenario = with_curve(tmp_path / "m.csv", "day,index\n0,2\n9,0.1\n", between="steps")
    listed = {"interventions.x.factor.days": [0, 9], "interventions.x.factor.values": [2, 0.1]}
    table = pd.DataFrame({"day": [0, 9], "index": [2, 0.1]})
    result = epi.simulate(scenario, runs=5)
    for same in (listed, {"interventions.x.factor.file": table}):
        assert (epi.simulate(scenario.set(same), runs=5)["I"] == result["I"]).all()
    (tmp_path / "m.csv").write_text("day,index\n0,0\n")
    with pytest.warns(epi.InputWarning, match="not the file that this scenario was recorded with"):
        assert not epi.simulate(result.scenario)["infections"].any()


def test_a_sweep_can_choose_the_rows_of_a_file(tmp_path):
    scenario = with_curve(tmp_path / "m.csv", "day,area,index\n0,1,0\n0,2,3\n", where={"area": 1})
    swept = epi.sweep(scenario.set({"sweep": {"interventions.x.factor.where.area": [1, 2]}}))
    without, raised = swept.runs["total_infections"]
    assert without == 0 < raised


def test_a_trend_from_a_file_is_that_of_its_values(tmp_path):
    (path := tmp_path / "tests.csv").write_text("date,share\n2030-01-01,0.5\n2030-02-10,1.5\n")
    scenario = small_filter(tmp_path).set({"start": "2030-01-01", "fit.filter.runs": 1})
    trends = {"file": path, "column": "share"}, {"days": [0, 40], "values": [0.5, 1.5]}, None
    read, listed, flat = (epi.filter(scenario.set({"fit.trend": x})).log_likelihood for x in trends)
    assert read == listed != flat
