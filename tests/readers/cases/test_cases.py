import gzip
import re
from datetime import date

import pytest

import epi
from epi.readers.cases import Cases

WEEKS = "week,cases\n24,2\n25,0\n27,1.5\n"
SAVED = {
    "plain": WEEKS,
    "utf-16": WEEKS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(WEEKS.encode("utf-8-sig"), mtime=0),
    "titled": "Año 2009\n\n Cases ;WEEK\n1,5;27\n2;24\nNA;26\n0;25\n\nSource: a b".encode("cp1252"),
    "from R": '"","week","cases"\n"a",24,2\n"b",25,0\n"c",26,\n"d",27.0,1.5\n',
    "days": "day,cases\n168,2\n175,0\n189,1.5\n",
    "title is the name": "Cases\n" + WEEKS,
    "total and footnotes": WEEKS + "Total,3.5\nSource: a ministry, 2009\nSee a, b, or c\n",
    "units": WEEKS.replace("cases\n", "cases\n,people\n"),
    "joined": WEEKS.replace("27", "week,cases\n27"),
    "from numpy": "# " + WEEKS.replace(",", " "),
    "cell of two lines": 'week,note,cases\n24,"a\nb, c",2\n25,,0\n27,,1.5\n',
    "labelled": "when,cases\nWeek 24,2\nWeek 25,0\nWeek 27,1.5\n",
    "across": "place,W24,W25,W26,W27,Total\nhere,2,0,,1.5,3.5\nSource: a b\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_the_same_series_however_it_is_saved(read, form):
    assert read(SAVED[form]) == Cases([2, 0, None, 1.5], 7, None, first_day=168)


@pytest.mark.parametrize(
    ("cells", "options", "counts"),
    [
        ("1.234,5|7", {}, [1234.5, 7]),
        ("1,234.5|1,234", {}, [1234.5, 1234]),
        ("1.234.567|1.234", {}, [1234567, 1234]),
        ("1\u00a0234|1'234|1,23,456", {}, [1234, 1234, 123456]),
        ("1.234|5000", {}, [1.234, 5000]),
        ("1.234|7", {"decimal": ","}, [1234, 7]),
        ("1.234|7", {"decimal": "."}, [1.234, 7]),
        ("X|<5|-99.0|1e3", {"missing": ["<5", -99]}, [None, None, None, 1000]),
        ("5|2|-3|4", {"falls": "lower"}, [4, 0, 0, 4]),
        ("5|2|-3|4", {"falls": "skip"}, [5, 2, None, 4]),
    ],
)
def test_numbers(read, cells, options, counts):
    rows = "".join(f"{day};{cell}\n" for day, cell in enumerate(cells.split("|")))
    assert read(f"day;cases\n{rows}", **options).counts == counts


def test_the_rest_of_the_column_settles_the_decimal_mark(read):
    content = "day,place,cases\n1,a,1.234\n1,b,1.234.567\n"
    assert read(content, where={"place": "a"}).counts == [1234]
    assert read('day,cases\n1,"1,234"\n').counts == [1234]


@pytest.mark.parametrize(
    ("content", "counts"),
    [
        ("day,cases\n1,640\n2,1.250\n", [640, 1.25]),
        ("day,cases\n1,1.125\n2,45.375\n3,150\n", [1.125, 45.375, 150]),
        ("day,cases\n1,12\n2,85\n3,1.250\n4,2.340\n", [12, 85, 1.25, 2.34]),
        ("day\tcases\tpeople\n1\t1.125\t1.234.567\n2\t2.250\t1.234.567\n", [1.125, 2.25]),
        ("day;cases;rate\n1;1.234;0,5\n", [1234]),
        ("day;cases;rate\n1;1,234;0.5\n", [1234]),
    ],
)
def test_a_decimal_mark_that_the_column_does_not_show_is_warned_of(read, content, counts):
    with pytest.warns(epi.InputWarning, match="--decimal"):
        assert read(content).counts == counts


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cases\n1\n2\n", "--period-days (in a scenario, period_days)"),
        ("week,cases\n1,-2\n", 'line 2: "-2" is not a count'),
        ("week,cases\n1,<5\n", "--missing"),
        ("week,cases\n1,1e99\n", "too large"),
        ("week;cases\n1;1.234\n", 'line 2: in "1.234", the "." may mark decimals or thousands'),
        ("week\tcases\n1\t1,234\n", "--decimal"),
        ("week;cases;rate\n1;640;0.5\n2;1.250;1.2\n", "--decimal"),
        ("week;cases\n1;1.5\n2;2,5\n", 'line 3: "2,5" is not a count'),
        ("week,cases\n1,1,234\n", "line 2: 3 cells"),
        ("week,cases\n1,2\n1,2\n", 'line 3: the time "1" is repeated from line 2, and no other'),
        ("week,age,n,cases\n1,a,1,2\n1,b,2,3\n", 'differ in age ("a", "b"). Choose'),
        ("week,kind,n\n1,cases,2\n1,deaths,3\n", 'a value of "kind"'),
        ("week,count\n1,2\n", "The choices are: week, count"),
        ("week,cases,cases\n1,2,3\n", "more than one column"),
        ("week,cases\n1,NA\n", "no counts"),
        ("day,cases\n0,1\n7,1\n16,1\n", "day 16 is 9 after day 7"),
        ("day,cases\n0,1\n1,1\n200000,1\n", "more than 100,001 periods"),
        ("place,1/22/20,1/23/20\nA,1,2\nB,3,4\n", 'no row is labelled "cases"'),
        ("sep=,\n", "no data"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        read(content)


def test_empty_cells_never_shift_the_series(read):
    assert read("week,cases\n1,\n2,\n3,4\n4,\n").counts == [None, None, 4, None]
    assert read("cases,week\n#N/A,1\n4,2\n").counts == [None, 4]
    with pytest.raises(epi.InputError, match="line 3: write NA"):
        read("cases\n1\n\n3\n", period_days=7)


AGES = "day,age,cases\n1,07,1\n1,7,2\n1,total,3\n2,07,4\n2,7,\n2,total,4\n3,07,8\n3,total,8\n"


def test_rows_are_chosen_by_their_text(read):
    assert read(AGES, where={"AGE": "07"}).counts == [1, 4, 8]
    assert read(AGES, where={"age": " Total"}).counts == [3, 4, 8]
    with pytest.raises(epi.InputError, match=r'no row has age = "totl".*Did you mean total'):
        read(AGES, where={"age": ["7", "totl"]})


def test_a_sum_is_missing_if_a_cell_is_and_takes_the_rows_that_there_are(read):
    assert read(AGES, where={"age": ["07", "7"]}, repeats="sum").counts == [3, None, 8]
    with pytest.raises(epi.InputError, match='line 4: age = "total" looks like the total'):
        read(AGES, repeats="sum")


def test_a_sum_of_running_totals_waits_for_every_part(read):
    content = "day,place,cases\n1,a,1\n2,a,2\n2,b,5\n3,a,3\n4,a,4\n4,b,6\n"
    cases = read(content, cumulative=True, repeats="sum")
    assert (cases.counts, cases.pooled) == ([1, 6, None, 3], {2})


@pytest.mark.parametrize("labels", ["abc", "123"])
def test_a_new_part_does_not_stand_in_for_an_absent_one(read, labels):
    rows = [(1, 0, 1), (2, 0, 2), (2, 1, 100), (3, 0, 3), (3, 2, 200)]
    rows += [(4, 0, 4), (4, 1, 100), (4, 2, 200)]
    content = "day,place,cases,deaths,remark\n" + "".join(
        f"{day},{labels[place]},{count},{day + count},{'late' * (day == 2 and not place)}\n"
        for day, place, count in rows
    )
    cases = read(content, cumulative=True, repeats="sum")
    assert (cases.counts, cases.pooled) == ([1, 101, None, 202], {2})


@pytest.mark.parametrize(
    "header",
    ["week,cases,w1,w2", "day,cases,day1,day2", "From,2009-06-14,2009-06-28\n,3,3\nday,cases,a,b"],
)
def test_a_column_with_numbers_below_it_makes_a_long_table(read, header):
    assert read(f"{header}\n1,1,3,3\n2,5,3,3\n").counts == [1, 5]


def test_a_label_above_numbered_labels_is_still_a_row(read):
    assert read("age,W1,W2\ninfants,5,6\n1,2,3\n", "infants").counts == [5, 6]


def test_times_across(read):
    content = "state,country,lat,1/31/20,2/1/20\n,Spain,40.5,1,3\nA,UK,1,2,4\nB,UK,2,5,5\n"
    assert read(content, "spain") == Cases([1, 3], 1, date(2020, 1, 31))
    assert read(content, "UK", repeats="sum", cumulative=True).counts == [7, 2]
    assert read(content, where={"state": "B"}).counts == [5, 5]
    assert read("place,43861,43862,43863\nA,1,2,3\n", "A") == Cases([1, 2, 3], 1, date(2020, 1, 31))


TOTALS = "day,cases\n0,\n1,2\n3,9\n4,7\n7,12\n8,\n"


@pytest.mark.parametrize(
    ("options", "counts", "pooled"),
    [
        ({"falls": "lower"}, [None, 2, None, 5, 0, None, None, 5, None], {0, 2, 5, 6}),
        ({"falls": "skip"}, [None, 2, None, 7, None, None, None, 3, None], {0, 2, 4, 5, 6}),
        ({"falls": "lower", "period_days": 2}, [2, 5, None, 5], {2}),
        ({"last": 3}, [None, 2, None, 7], {0, 2}),
        # How many of the cases by day 3, or by day 7, came before the first day is not known.
        ({"first": 3, "falls": "lower"}, [None, 0, None, None, 5, None], {2, 3}),
        ({"first": 4, "falls": "lower"}, [0, None, None, 5, None], {1, 2}),
    ],
)
def test_cumulative_counts(read, options, counts, pooled):
    cases = read(TOTALS, cumulative=True, **options)
    assert (cases.counts, cases.pooled) == (counts, pooled)


def test_a_cumulative_count_that_falls_is_ambiguous(read):
    with pytest.raises(epi.InputError, match=r"line 5: .* from 9 to 7 at day 4. Give --falls"):
        read(TOTALS, cumulative=True)


def test_longer_periods(read):
    content = "day,cases\n1,1\n2,2\n3,\n4,4\n5,5\n6,6\n7,7\n"
    assert read(content, period_days=2) == Cases([3, None, 11], 2, None, first_day=1)
    averaged = read(content, period_days=2, prevalence=True)
    assert (averaged.counts, averaged.prevalence) == ([1.5, None, 5.5], True)
    assert read(WEEKS, period_days=14).counts == [2, None]
    with pytest.raises(epi.InputError, match="a multiple of 7"):
        read(WEEKS, period_days=10)
