"""Months, quarters and years, and dates that end their period."""

import re
from datetime import date

import pytest

import epi
from case_tables import table
from epi.readers.cases.subtotals import without_subtotals
from epi.readers.tables.table import read_table


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("date", "2019-12-01|2020-01-01|2020-02-01"),
        ("date", "2019-12-31|2020-01-31|2020-02-29"),
        ("date", "15/12/2019|15/01/2020|15/02/2020"),
        ("month", "2019-12|2020-01|2020-02"),
        ("date", "2019-12|2020-01|2020-02"),
        ("mes", "dic 2019|ene 2020|feb 2020"),
        ("period", "2019M12|2020M01|2020M02"),
        ("month", "Dec-19|Jan-20|Feb-20"),
        ("年月", "2019年12月|2020年1月|2020年2月"),
        ("year;month", "2019;12|2020;1|2020;2"),
        ("Monat;Jahr", "Dezember;2019|Januar;2020|Februar;2020"),
        ("time", "2019.917|2020.0|2020.083"),
    ],
)
def test_three_months_however_they_are_written(read, header, times):
    cases = read(table(header, times))
    assert (cases.counts, cases.period_months) == ([1, 2, 3], 1)
    assert cases.first_date == date(2019, 12, 1)
    assert [cases.start(period) for period in range(4)] == [0, 31, 62, 91]


@pytest.mark.parametrize(
    ("header", "times", "months"),
    [
        ("quarter", "2019-Q1|2019-Q2|2019-Q4", 3),
        ("year;quarter", "2019;1|2019;2|2019;4", 3),
        ("año", "2019|2020|2022", 12),
        ("date", "2019-12-31|2020-12-31|2022-12-31", 12),
    ],
)
def test_quarters_and_years_with_one_missing(read, header, times, months):
    cases = read(table(header, times))
    assert (cases.counts, cases.period_months) == ([1, 2, None, 3], months)
    assert cases.first_date == date(2019, 1, 1)


def test_years_by_months_either_way_round(read):
    names = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    rows = [["year", *names], [2001, *range(12)], [2002, *range(12, 24)]]
    for cells in (rows, zip(*rows, strict=True)):
        content = "".join(",".join(map(str, row)) + "\n" for row in cells)
        cases = read(content)
        assert (cases.counts, cases.first_date) == (list(range(24)), date(2001, 1, 1))
        assert read(content, "2002").counts == list(range(12, 24))
        assert read(content, first="2001-11", last="2002-01").counts == [10, 11, 12]


@pytest.mark.parametrize("day", ["date", "day_of_month", "day"])
def test_a_column_of_the_days_of_the_month(read, day):
    cases = read(table(f"year;month;{day}", "2024;2;28|2024;2;29|2024;3;1"))
    assert (cases.counts, cases.first_date) == ([1, 2, 3], date(2024, 2, 28))


def test_years_with_decimals_a_week_apart(read):
    content = table("t", "1961.0|1961.0192|1961.0383|1961.0766")
    cases = read(content, time="t", period_days=7)
    assert (cases.counts, cases.period_days) == ([1, 2, 3, None, 4], 7)


@pytest.mark.parametrize(
    ("header", "times", "first"),
    [
        ("week_ending", "2009-06-20|2009-06-27", 14),
        ("target_end_date", "2009-06-20|2009-06-27", 14),
        ("W/E", "2009-06-20|2009-06-27", 14),
        ("fecha fin", "2009-06-20|2009-06-27", 14),
        ("week commencing", "2009-06-20|2009-06-27", 20),
        ("date attended", "2009-06-20|2009-06-27", 20),
        ("year;week;date", "2009;25;2009-06-21|2009;26;2009-06-28", 21),
        ("year;iso week;date", "2009;25;2009-06-21|2009;26;2009-06-28", 15),
        ("year;week;date", "2009;25;2009-06-15|2009;26;2009-06-22", 15),
    ],
)
def test_a_name_or_the_weeks_show_which_day_a_date_marks(read, header, times, first):
    cases = read(table(header, times))
    assert cases.first_date == date(2009, 6, first)
    assert "--date-marks" in " ".join(cases.notes)


def test_weeks_that_a_date_may_end_or_start(read):
    assert read(table("week;date", "1;2022-01-09|2;2022-01-16")).first_date == date(2022, 1, 3)
    content = table("week;date", "25;2009-06-21|26;2009-06-28")
    assert "--weeks iso or mmwr" in " ".join(read(content).notes)
    assert read(content, weeks="iso").first_date == date(2009, 6, 15)


def test_a_mistyped_year_is_refused_unless_it_is_the_stated_start(read):
    days = [f"2021-03-0{day}" for day in range(1, 9)]
    days[3] = "2012-03-04"
    with pytest.raises(epi.InputError, match="line 5: 2012-03-04 is far from the other times"):
        read(content := table("date", "|".join(days)))
    assert read(content, first="2021-03-01").counts == [1, 2, 3, None, 5, 6, 7, 8]
    assert read(content, first="2012-03-04").counts[:2] == [4, None]


@pytest.mark.parametrize(
    ("header", "times", "options", "message"),
    [
        ("season", "2016-17|2017-18|2018-19", {}, "are seasons"),
        ("week", "2010-11|2011-12|2012-13", {}, "are seasons"),
        ("month", "Jan 2020|Feb 2020|soon", {}, '"soon" is not a month'),
        ("month", "2020-01|2020-02", {"period_days": 30, "time": "month"}, "without --period-days"),
        ("time", "1950.0192|1950.0384|1950.0576|1950.087", {}, "not evenly apart"),
        ("date", "1950.²|1951.²", {}, "is not a time"),
    ],
)
def test_refusals(read, header, times, options, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        read(table(header, times), **options)


def test_a_row_of_months_that_runs_on_past_december(read):
    with pytest.warns(epi.InputWarning, match="past December"):
        cases = read("year,Nov,Dec,Jan\n2018,1,2,3\n2019,4,5,6\n")
    assert (cases.counts, cases.first_date) == ([1, 2, 3, *[None] * 9, 4, 5, 6], date(2018, 11, 1))


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("year,month,cases\n2021,Nov,1\n,Dec,2\n2022,Jan,3\n", date(2021, 11, 1)),
        ("year,1,2,3,4,5,6,7,8,9,10,11,12\n2021,1,2,3,4,5,6,7,8,9,0,1,2\n", date(2021, 1, 1)),
        ("yr,mo,day,cases\n2021,11,28,1\n2021,11,29,2\n2021,11,30,3\n", date(2021, 11, 28)),
        ("time,cases\n1950.00,1\n1950.02,2\n1950.04,3\n", date(1950, 1, 1)),
        ("semana terminada,cases\n2023-10-07,1\n2023-10-14,2\n2023-10-21,3\n", date(2023, 10, 1)),
        (
            "日付,cases\n2021年4月1日,1\n2021年4月2日,2\n2021年4月3日,3\n".encode("cp932"),
            date(2021, 4, 1),
        ),
    ],
)
def test_further_layouts(read, content, first):
    cases = read(content)
    assert (cases.counts[:3], cases.first_date) == ([1, 2, 3], first)


def grid(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "names",
    ["Q1|Q2|Q3|Q4", "Qtr1|Qtr2|Qtr3|Qtr4", "1T|2T|3T|4T", "1st quarter|2nd quarter|q 3|q_4"],
)
def test_years_by_quarters_either_way_round(read, names):
    rows = [["", *names.split("|"), "Total"], [2001, 1, 2, 3, 4, 10], [2002, 5, 6, 7, 8, 26]]
    for content in (grid(rows), grid(zip(*rows, strict=True))):
        cases = read(content)
        assert (cases.counts, cases.period_months) == ([1, 2, 3, 4, 5, 6, 7, 8], 3)
        assert cases.first_date == date(2001, 1, 1)
        assert "Took the first quarter for January to March." in cases.notes
        assert read(content, "2002").counts == [5, 6, 7, 8]


def test_a_row_of_quarters_that_runs_on_past_december(read):
    with pytest.warns(epi.InputWarning, match="quarters run on past December"):
        cases = read("year,Q3,Q4,Q1,Q2\n2018,1,2,3,4\n2019,5,6,7,8\n")
    assert (cases.counts, cases.first_date) == ([1, 2, 3, 4, 5, 6, 7, 8], date(2018, 7, 1))


@pytest.mark.parametrize(
    ("heading", "parts", "months"),
    [
        ("month", range(1, 13), 1),
        ("Mes", [f"{month:02}" for month in range(1, 13)], 1),
        ("", range(1, 13), 1),
        ("quarter", range(1, 5), 3),
        ("Quartal", ["I", "II", "III", "IV"], 3),
    ],
)
def test_numbered_parts_down_and_years_across(read, heading, parts, months):
    size = len(parts)
    rows = [[part, at, size + at, 2 * size + at] for at, part in enumerate(parts)]
    content = grid([[heading, 2001, 2002, 2003], *rows, ["Total", 9, 9, 9]])
    cases = read(content)
    assert (cases.counts, cases.period_months) == (list(range(3 * size)), months)
    assert cases.first_date == date(2001, 1, 1)
    assert f"Passed over as notes or totals: line {size + 2}." in cases.notes
    assert any("Took the rows 1 to 12 for months" in note for note in cases.notes) == (not heading)
    assert read(content, "2002").counts == list(range(size, 2 * size))


def test_a_row_of_totals_above_the_months(read):
    assert read("month,2001,2002\nTotal,3,7\n1,1,3\n2,2,4\n", "2002").counts == [3, 4]


def test_tables_that_only_look_like_years_by_their_parts(read):
    districts = grid([["district", 2001, 2002, 2003], *([at, at, 5, 6] for at in range(1, 13))])
    assert read(districts, where={"district": 4}).counts == [4, 5, 6]
    assert read("year,Q1,Q2,Q3,Q4,all\n2001,1,2,3,4,10\n2002,5,6,7,8,26\n", "all").counts == [
        10,
        26,
    ]
    assert read("year,Jan,Feb,Mar,sum\n2001,1,2,3,6\n2002,5,6,7,18\n", "sum").counts == [6, 18]
    daily = read("month,day,2001,2002\n1,1,3,4\n1,2,5,6\n", "2002")
    assert (daily.counts, daily.period_days) == ([4, 6], 1)
    with pytest.raises(epi.InputError, match='no column "cases"'):
        read("year,Q1,Q2,Q3,Q4,Q5\n2001,1,2,3,4,5\n2002,5,6,7,8,9\n")


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"year,month,cases\n2019,11,1\n2019,12,2\n{total},3\n2020,1,4\n2020,2,5\n"
            for total in ("2019,Total", "Total,", ",TOTAL", "2019 total,", "2019,All")
        ),
        "year,month,cases\n2019,Nov,1\n,Dec,2\n2020,Total,9\n,Jan,4\n,Feb,5\n",
        "month,cases\n2019-11,1\n2019-12,2\nTotal 2019,3\n2020-01,4\n2020-02,5\nTotal 2020,9\n",
    ],
)
def test_a_total_between_the_years(read, content):
    cases = read(content)
    assert (cases.counts, cases.first_date) == ([1, 2, 4, 5], date(2019, 11, 1))
    assert "Passed over as totals: line 4." in cases.notes


def test_a_row_without_a_month_is_not_taken_for_a_total(read):
    with pytest.raises(epi.InputError, match=r"line 3: .* is not a month"):
        read("year,month,cases\n2019,12,2\n2019,,7\n2020,1,4\n")


@pytest.mark.parametrize(
    "content",
    [
        "year,month,cases\n2019,Jan,2020\n2019,Feb,1900\n2019,Mar,7\n",
        "year,quarter,cases\n2019,Q1,2020\n2019,Q2,1900\n2019,Q3,7\n",
        "quarter,year,cases\nQ1,2019,2020\nQ2,2019,1900\nQ3,2019,7\n",
    ],
)
def test_counts_that_look_like_years_are_no_header(read, content):
    assert read(content).counts == [2020, 1900, 7]


def test_months_that_count_on_past_twelve_are_not_of_the_calendar(read):
    with pytest.raises(epi.InputError, match='no column "cases"'):
        read(grid([["month", 2001, 2002], *([month, 1, 2] for month in range(1, 15))]))


def test_filling_in_years_does_not_widen_rows_to_a_long_header(tmp_path):
    (tmp_path / "f").write_text(f"month,year,cases{',z' * 500}\nTotal,2019,3\n1,,1\n2\n")
    data = without_subtotals(read_table(tmp_path / "f", 10_000).below(0), 0, [])
    assert data.cells.to_list() == [["1", "2019", "1"], ["2", "2019"]]
