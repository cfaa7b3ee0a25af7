import datetime
import re

import pytest

import epi
from epi.readers.cases import Cases, read_cases
from scenarios import real_file

WEEKS = "week,cases\n24,2\n25,0\n27,1.5\n"


def read(tmp_path, content, **options):
    path = tmp_path / "cases.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cases(path, "cases", **options)


@pytest.mark.parametrize(
    "content",
    [
        WEEKS,
        WEEKS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "Año 2009\n\n Cases ;WEEK\n1.5;27\n2;24\nNA;26\n0;25\n\nSource: a ministry\n".encode(
            "cp1252"
        ),
        '"","week","cases"\n"a",24,2\n"b",25,0\n"c",26,\n"d",27.0,1.5\n',
        "day,cases\n0,2\n7,0\n21,1.5\n",
    ],
)
def test_the_same_series_however_it_is_saved(tmp_path, content):
    assert read(tmp_path, content) == Cases([2, 0, None, 1.5], 7, None)


def test_dates_and_other_ways_to_give_time(tmp_path):
    dated = read(tmp_path, "cases,date\n1,2009-06-02\n3,2009-05-31\n2,2009-06-01\n")
    assert dated == Cases([3, 2, 1], 1, datetime.date(2009, 5, 31))
    assert read(tmp_path, "t,cases\n1,4\n3,5\n", time="t", period_days=14) == Cases(
        [4, None, 5], 14, None
    )
    assert read(tmp_path, "cases\n4\n5\n", period_days=7) == Cases([4, 5], 7, None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cases\n1\n2\n", "fit.period_days"),
        ("week,cases\n1,-2\n", 'line 2: "-2" is not a count'),
        ("week;cases\n1;1.234\n", "thousands"),
        ("week,cases\n1,1,234\n", "line 2: 3 cells"),
        ("week,cases\n1,2\n1,3\n", "line 3: the time"),
        ("week,cases\n51,1\n52,1\n1,1\n", "New Year"),
        ("date,cases\n01/02/2009,1\n", "line 2"),
        ("day,cases\n0,1\n7,1\n16,1\n", "not whole periods"),
        ("week,cases\n1,NA\n", "no counts"),
        ("year,week,cases\n2010,1,1\n2009,52,1\n2010,2,1\n", "New Year"),
        ("week,cases\n200952,1\n201001,1\n", "New Year"),
        ("month,day,cases\n6,30,1\n7,1,1\n", "each month"),
        ("sep=,\n", "no data"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("name", "column", "facts"),
    [
        ("influenza_england_1978_school.csv", "in_bed", (14, 1559)),
        ("daily_flu.csv", "cases", (35, 57_351)),
    ],
)
def test_real_series(name, column, facts):
    cases = read_cases(real_file(f"cases/{name}"), column)
    assert (len(cases.counts), sum(cases.counts), cases.period_days) == (*facts, 1)


def test_empty_cells_never_shift_the_series(tmp_path):
    assert read(tmp_path, "week,cases\n1,\n2,\n3,4\n4,\n").counts == [None, None, 4, None]
    with pytest.raises(epi.InputError, match="line 3: write NA"):
        read(tmp_path, "cases\n1\n#N/A\n3\n", period_days=7)
