"""Line lists, sums of rows, and rows or headers that could be taken for something else."""

from datetime import date

import pytest

import epi

LINES = "case,age,onset\na,31,2022-05-06\nb,4,2022-05-03\nc,50,\nd,31,2022-05-06\ne,9,2022-05-10\n"
PARTS = {"East": [3, 9, 14, 6], "West": [4, 2, 11, 8], "Isles": [1, 5, 2, 2]}


def by_region(parts):
    rows = (f"{day},{name},{n}\n" for name, own in parts.items() for day, n in enumerate(own))
    return "day,region,cases\n" + "".join(rows)


def test_a_line_list_counts_its_rows_and_a_day_without_one_is_zero(read):
    cases = read(LINES, None)
    assert (cases.counts, cases.first_date) == ([1, 0, 0, 2, 0, 0, 0, 1], date(2022, 5, 3))
    assert "Left out 1 of 5 rows, which have no time: line 4" in " ".join(cases.notes)
    assert read(f"Patient,,Dates\n{LINES}", None).counts == cases.counts
    assert read(LINES, None, where={"age": 31}).counts == [2]
    assert read(LINES, None, period_days=7, first="2022-05-02", last="2022-05-22").counts == [
        3,
        1,
        0,
    ]
    assert read("2022-05-03\n2022-05-05\n2022-05-03\n", None).counts == [2, 0, 1]


def test_counts_and_line_lists_are_not_taken_for_each_other(read):
    counts = "date,cases\n2022-05-03,7\n2022-05-04,9\n"
    with pytest.raises(epi.InputError, match=r"name the column of counts.*--line-list"):
        read(counts, None)
    assert read(counts, None, line_list=True).counts == [1, 1]
    with pytest.raises(epi.InputError, match="has an id for each row"):
        read("case_id,date\n1,2022-05-03\n2,2022-05-03\n3,2022-05-04\n", "case_id", repeats="sum")


def test_a_total_among_its_parts_is_known_by_its_counts(read):
    whole = [sum(day) for day in zip(*PARTS.values(), strict=True)]
    assert read(by_region(PARTS), repeats="sum").counts == whole
    content = by_region({"Freedonia": whole} | PARTS)
    with pytest.raises(epi.InputError, match='line 2: region = "Freedonia" is the sum of other'):
        read(content, repeats="sum")
    assert read(content, repeats="sum", where={"region": list(PARTS)}).counts == whole
    twins = by_region({"a": whole, "b": whole})
    assert read(twins, repeats="sum").counts == [2 * count for count in whole]


def test_empty_cells_can_mean_none(read):
    content = by_region({"East": [3, 9, 14], "West": ["", "", 5]})
    assert (cases := read(content, repeats="sum")).counts == [None, None, 19]
    assert "--empty zero" in " ".join(cases.notes)
    assert read(content, repeats="sum", empty="zero").counts == [3, 9, 19]


@pytest.mark.parametrize("mark", "#%")
def test_a_label_may_start_as_a_comment_does(read, mark):
    content = f"ward,day,cases\n{mark} checked\n1 West,1,2\n{mark}2 East,1,5\n{mark}2 East,2,1\n"
    assert read(content, repeats="sum").counts == [7, 1]
    assert read(f"{mark},2021-06-01,2021-06-02\nNorth,2,5\nSouth,1,1\n", "North").counts == [2, 5]


def test_the_row_names_of_r_have_no_heading(read):
    cases = read('"date" "cases"\n"1" 2020-04-01 10\n"2" 2020-04-02 4\n')
    assert (cases.counts, cases.first_date) == ([10, 4], date(2020, 4, 1))


def test_a_wide_table_is_summed_by_its_times(read):
    header = "county,country," + ",".join(f"2020-03-{day:02}" for day in range(1, 21))
    rows = [[(7 * row + day * day) % 23 for day in range(20)] for row in range(40)]
    content = "\n".join([header, *(f"c{n},X,{','.join(map(str, r))}" for n, r in enumerate(rows))])
    assert read(content, "X", repeats="sum").counts == [sum(c) for c in zip(*rows, strict=True)]


@pytest.mark.parametrize(
    "order", ["a b North c d South", "North a b South c d", "All a b North c d"]
)
def test_subtotals_among_their_parts(read, order):
    parts = {"a": [31, 9, 44, 60], "b": [14, 52, 11, 8], "c": [21, 5, 72, 2], "d": [9, 30, 7, 55]}
    for name, within in (("North", "ab"), ("South", "cd"), ("All", "abcd")):
        parts[name] = [sum(day) for day in zip(*map(parts.get, within), strict=True)]
    content = by_region({name.replace("All", "Freedonia"): parts[name] for name in order.split()})
    with pytest.raises(epi.InputError, match="is the sum of other rows"):
        read(content, repeats="sum")


def test_counts_by_group_are_no_line_list_though_a_row_is_absent(read):
    rows = [f"2022-05-{day:02},{group},{7 * day}\n" for day in range(1, 9) for group in "ab"]
    with pytest.raises(epi.InputError, match="name the column of counts"):
        read("date,group,flu\n" + "".join(rows[:-1]), None)


def test_numbered_wards_among_others(read):
    assert read("ward,day,cases\n#1,1,1\nB,1,2\nB,2,3\n#1,2,4\n", repeats="sum").counts == [3, 7]
