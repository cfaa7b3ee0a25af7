import numpy as np
import polars as pl
import pytest

import epi
from epi.readers.versions import read_copies, read_versions, read_versions_by
from scenarios import real_file
from triangles import MONDAY, day, known, long, reports, table_of_versions, versions_of, wide

CELLS = reports(1, [20] * 16, [0.5, 0.8, 0.95, 1])


def rows(header, lines):
    return "\n".join([header, *lines]) + "\n"


FORMS = {
    "wide": lambda days: (wide(CELLS, days), {}),
    "wide, numbered": lambda days: (wide(CELLS, days, "{}"), {}),
    "wide, from a spreadsheet": lambda days: (
        "\ufeffReports by delay\r\n\r\n"
        + wide(CELLS, days, "Delay {}").replace(",", ";").replace("\n", "\r\n")
        + "Source: the registry\r\n",
        {},
    ),
    "wide, backwards": lambda days: (
        "".join(",".join(line.split(",")[::-1]) + "\n" for line in wide(CELLS, days).splitlines()),
        {},
    ),
    "wide totals": lambda days: (wide(CELLS.cumsum(axis=1), days), {"cumulative": True}),
    "long": lambda days: (long(CELLS, days), {"column": "n"}),
    "long totals": lambda days: (
        long(CELLS.cumsum(axis=1), days).replace("onset", "reference_date"),
        {"column": "n", "cumulative": True},
    ),
    "delays in periods": lambda days: (
        rows("date,delay,n", (f"{day(days * p)},{d},{n}" for p, d, n in known(CELLS)[::-1])),
        {"column": "n"},
    ),
    "delays in days": lambda days: (
        rows("date,wait,n", (f"{day(days * p)},{days * d},{n}" for p, d, n in known(CELLS))),
        {"column": "n", "delay": "wait"},
    ),
    "line list": lambda days: (
        rows(
            "onset,reported",
            (
                f"{day(days * p)},{day(days * (p + d + 1) - 1)}"
                for p, d, n in known(CELLS)
                for _ in range(n)
            ),
        ),
        {"period_days": days},
    ),
    "versions": lambda days: (table_of_versions(CELLS, days), {"column": "n"}),
    "only the changes": lambda days: (
        rows(
            "issue,time_value,n",
            (
                f"{day(days * (p + d + 1) - 1)},{day(days * p)},{n}"
                for p, d, n in known(CELLS.cumsum(axis=1))
            ),
        ),
        {"column": "n"},
    ),
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="file"):
        (tmp_path / name).write_bytes(content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("days", [1, 7])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_what_was_known_on_each_date(file, form, days):
    content, options = FORMS[form](days)
    versions = read_versions(file(content), **options)
    for ended in range(1, len(CELLS) + 1):
        cases = versions.as_of(day(days * ended - 1)).cases()
        assert cases.counts == [CELLS[p, : ended - p].sum() for p in range(ended)]
        assert (cases.first_date, cases.period_days) == (MONDAY, days)


def test_copies_may_begin_at_different_times_and_restate_the_past(file):
    old = file("date,n\n2024-01-02,5\n2024-01-03,9\n", "cases_20240103.csv")
    new = file("date;n\n2024-01-01;2\n2024-01-02;4\n2024-01-03;11\n", "cases 2024-01-05.csv")
    for files in ([new, old], {"2024-01-03": old, day(4): new}):
        versions = read_copies(files, "n")
        assert (versions.cases().counts, versions.cases().first_date) == ([2, 4, 11], day(0))
        then = versions.as_of("2024-01-04").cases()
        assert (then.counts, then.first_date) == ([5, 9], day(1))
    with pytest.raises(epi.InputError, match="nothing was known on 2024-01-02"):
        versions.as_of("2024-01-02")
    with pytest.raises(epi.InputError, match="count for 2024-01-03, which had not begun"):
        read_copies({"2024-01-02": old}, "n")
    with pytest.raises(epi.InputError, match="needs its date in its name"):
        read_copies([old, file("", "latest.csv")], "n")
    with pytest.raises(epi.InputError, match="don't line up"):
        read_copies([old, file("date,n\n2024-01-01,2\n2024-01-08,4\n", "2024-02-01")], "n")


def test_months_follow_the_calendar(file):
    versions = read_versions(file("month,d0,d1\n2024-01,3,2\n2024-02,4,1\n2024-03,6,\n"))
    assert versions.as_of("2024-02-28").cases().counts == [3]
    assert versions.as_of("2024-02-29").cases().counts == [5, 4]
    assert versions.cases().period == "1 month"


def test_reports_during_a_week_count_once_it_has_ended(file):
    content = (
        "week,reported,n\n2024-W01,2024-01-03,2\n2024-W01,2024-01-09,3\n2024-W02,2024-01-10,7\n"
    )
    versions = read_versions(file(content), "n")
    assert versions.as_of("2024-01-08").cases().counts == [2]
    assert versions.cases().counts == [5]


VERSIONS = "as_of,date,n\n2024-01-15,2024-01-01,1\n2024-01-15,2024-01-08,2\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (VERSIONS + "2024-01-14,2024-01-15,3\n", "line 4: the version of 2024-01-14 .* not begun"),
        (VERSIONS + "2024-01-17,2024-01-15,3\n", "not ended by then.*--date-marks end"),
        (VERSIONS + "2024-01-29,2024-01-22,3\n", "2024-01-29 has a gap.* 2024-01-15 to 2024-01-21"),
        (VERSIONS + "2024-01-15,2024-01-08,3\n", "line 4: .* repeated from line 3"),
        ("date,n\n2024-01-01,1\n2024-01-02,2\n", "no column says when"),
        ("date,reported,n\n2024-01-01,2024-01-02,1\n2024-01-03,2024-01-02,1\n", "before its event"),
        ("date,delay,n\n2024-01-01,0,1\n2024-01-02,-1,1\n", 'line 3: "-1" is not a delay'),
        ("day,delay,n\n1,0,1\n2,0,1\n", "must be dates"),
        ("date,d0,d1\n2024-01-01,1,\n2024-01-02,3,\n", "line 2: .* 2024-01-02 is empty"),
        ("date,d0,d1\n2024-01-01,1,-2\n2024-01-02,3,\n", "line 2: .* add up to -1"),
        ("date,d0,d1\n2024-01-01,1,few\n2024-01-02,3,\n", 'line 2: "few" is not a count'),
        ("date,d0,d1,d3\n2024-01-01,1,2,\n2024-01-02,3,,\n", '"d3" follows "d1"'),
        ("date,d0,d1\n2024-01-01,1,1\n2024-01-02,3,1\n2024-01-04,3,\n", "no row for 2024-01-03"),
    ],
)
def test_a_refusal_names_its_cause(file, content, message):
    with pytest.raises(epi.InputError, match=message):
        read_versions(file(content), None if "d0" in content else "n")


def test_a_gap_can_be_declared_missing_or_zero(file):
    path = file(VERSIONS + "2024-01-29,2024-01-22,3\n")
    assert read_versions(path, "n", empty="missing").cases().counts == [1, 2, None, 3]
    assert read_versions(path, "n", empty="zero").cases().counts == [1, 2, 0, 3]
    triangle = file("date,d0,d1\n2024-01-01,1,\n2024-01-02,3,\n")
    assert read_versions(triangle, empty="zero").cases().counts == [1, 3]


def test_likely_misreadings_are_warned_of(file):
    with pytest.warns(epi.InputWarning, match="give --cumulative"):
        read_versions(file(long(CELLS.cumsum(axis=1))), "n")
    filled = wide(CELLS).replace(",,", ",0,").replace(",,", ",0,").replace(",\n", ",0\n")
    with pytest.warns(epi.InputWarning, match="leave them empty"):
        read_versions(file(filled))


def test_places_are_chosen_summed_or_read_apart(file):
    header, *lines = table_of_versions(CELLS).splitlines()
    both = [f"{line},{place}" for line in lines for place in ("06", "07")]
    path, counts = file(rows(f"{header},place", both)), versions_of(CELLS, 1).counts
    np.testing.assert_equal(read_versions(path, "n", where={"place": "06"}).counts, counts)
    np.testing.assert_equal(read_versions(path, "n", repeats="sum").counts, 2 * counts)
    path, failures = file(rows(f"{header},place", [*both, both[-1]])), {}
    with pytest.raises(epi.InputError, match=r'repeated.*place = "07"'):
        read_versions_by(path, "place", "n")
    assert list(read_versions_by(path, "place", "n", failures=failures)) == ["06"]
    assert list(failures) == ["07"]


def test_the_groups_of_a_wide_triangle_are_summed_only_when_asked(file):
    header, *lines = wide(CELLS).splitlines()
    path = file(rows(f"age,{header}", (f"{age},{x}" for age in ("young", "old") for x in lines)))
    with pytest.raises(epi.InputError, match=r'differ in age \("young", "old"\)\. Choose'):
        read_versions(path)
    counts = versions_of(CELLS, 1).counts
    np.testing.assert_equal(read_versions(path, repeats="sum").counts, 2 * counts)
    np.testing.assert_equal(read_versions_by(path, "age")["old"].counts, counts)


def test_the_german_triangle_as_it_stood_in_december():
    versions = read_versions(real_file("delays/germany_hospitalisations.csv"))
    then = versions.as_of("2021-12-01").cases().counts
    assert sum(then[-7:]) == 4673
    assert sum(versions.cases().counts[len(then) - 7 : len(then)]) == 10_133


def test_flusight_versions_are_the_files_own_rows():
    path = real_file("../forecasting/as_of.parquet")
    series = read_versions_by(path, "location", "value", date_marks="end")
    parts = pl.read_parquet(path).sort("date").partition_by("location", "reference_date")
    assert len(parts) == 53 * 57
    for part in parts:
        cases = series[part["location"][0]].as_of(part["reference_date"][0]).cases()
        assert cases.counts == part["value"].to_list()
        assert (part["date"][0] - cases.first_date).days == 6
