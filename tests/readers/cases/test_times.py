import re
from datetime import date

import pytest

import epi
from case_tables import table
from epi.readers.cases import Cases


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("date", "2009-05-31|2009/06/01"),
        ("date", "2009-05-31T23:00:00+02:00|2009-6-1"),
        ("date", "20090531|20090601"),
        ("date", "39964|39965"),
        ("Fecha", "31/05/2009|01/06/2009"),
        ("onset", "5/31/09 12:00 AM|6/1/09 12:00 AM"),
        ("Datum", "31.5.2009|1.6.2009"),
        ("date", "31-May-09|01JUN2009"),
        ("date", "Sunday, May 31st, 2009|1 de junio de 2009"),
        ("year;month;day", "2009;5;31|2009;June;1"),
        ("day;data", "Sun;31/05/2009|Mon;01/06/2009"),
        ("extracted;onset", "2020-01-01;2009-05-31|2020-01-01;2009-06-01"),
    ],
)
def test_dates(read, header, times):
    assert read(table(header, times)) == Cases([1, 2], 1, date(2009, 5, 31))


def test_the_order_of_day_and_month(read):
    content = table("place;date", "a;01/02/2009|a;02/02/2009")
    assert read(content, date_order="dmy") == Cases([1, 2], 1, date(2009, 2, 1))
    assert read(content, date_order="mdy").first_date == date(2009, 1, 2)
    assert read(content + "b;13/02/2009;1", where={"place": "a"}).first_date == date(2009, 2, 1)
    assert read(table("date", "09-05-31|09-06-01"), date_order="ymd").first_date == date(
        2009, 5, 31
    )


@pytest.mark.parametrize(
    ("header", "times", "first"),
    [
        ("when", "2009-W53|2010-W01", date(2009, 12, 28)),
        ("when", "2014W53|2015W01", date(2014, 12, 28)),
        ("year_week", "2009-53|2010-01", date(2009, 12, 28)),
        ("week", "200953|201001", date(2009, 12, 28)),
        ("year;week", "2014;53|2015;1", date(2014, 12, 28)),
        ("year;week", "2014;52|2015;1", date(2014, 12, 22)),
        ("year;week", "2015;52|2016;1", date(2015, 12, 27)),
        ("MMWR Year;MMWR Week", "2009;24|2009;25", date(2009, 6, 14)),
        ("Season;uge", "2015/2016;År 1 uge 53|2015/2016;År 2 uge 01", date(2015, 12, 28)),
        ("season;week", "2014-15;52|2014-15;1", date(2014, 12, 22)),
    ],
)
def test_weeks(read, header, times, first):
    assert read(table(header, times)) == Cases([1, 2], 7, first)


def test_weeks_of_either_system_say_what_was_assumed(read):
    content = table("year;week", "2018;1|2018;2")
    assert read(content).first_date == date(2018, 1, 1)
    assert "MMWR's would start a day earlier" in read(content).notes[0]
    assert read(content, weeks="mmwr").first_date == date(2017, 12, 31)
    with pytest.warns(epi.InputWarning, match="six days later"):
        assert read(table("year;week", "2009;24")).first_date == date(2009, 6, 8)


def test_numbers_that_count_on_through_new_year_stay_numbers(read):
    for times, first in (("2009;53|2010;54", 53), ("2009;4|2010;5", 4)):
        assert read(table("year;week", times)) == Cases([1, 2], 7, None, first_day=7 * first)


def test_the_length_of_a_period_can_be_given(read):
    content = table("t", "1|3")
    assert read(content, time="t", period_days=14) == Cases([1, None, 2], 14, None, first_day=14)
    assert read(content, period_days=7) == Cases([1, 2], 7, None)
    with pytest.warns(epi.InputWarning, match="consecutive periods"):
        assert read(table("month", "2009-01|2009-02"), period_days=30) == Cases([1, 2], 30, None)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("days", "1|2|3|4"),
        ("updated", "2009-07-01|2009-07-01|2009-07-08|2009-07-08"),
        ("updated", "2009-07-01|2009-07-15|2009-07-08|2009-07-29"),
    ],
)
def test_guessed_times_do_not_overrule_consecutive_rows(read, header, times):
    with pytest.warns(epi.InputWarning, match="consecutive periods.*--time"):
        assert read(table(header, times), period_days=7) == Cases([1, 2, 3, 4], 7, None)


def test_guessed_times_are_used_if_they_agree_with_consecutive_rows(read):
    content = "t,cases,onset\n{}2,5,2009-07-01\n3,9,2009-07-08\n"
    assert read(content.format(""), period_days=7) == Cases([5, 9], 7, date(2009, 7, 1))
    with pytest.warns(epi.InputWarning, match="consecutive periods"):
        assert read(content.format("1,NA,\n"), period_days=7) == Cases([None, 5, 9], 7, None)


@pytest.mark.parametrize("year", ["", "2018;"])
def test_period_days_is_the_unit_of_a_named_column_of_numbers(read, year):
    content = table(f"{year and 'year;'}epiweek", "|".join(f"{year}{n}" for n in range(1, 5)))
    with pytest.warns(epi.InputWarning, match="one step of"):
        cases = read(content, time="epiweek", period_days=14)
    assert (cases.counts, cases.period_days, cases.unit_days) == ([1, 2, 3, 4], 14, 14)
    assert read(content, time="epiweek", period_days=7).unit_days == (None if year else 7)


def test_date_marks_overrules_a_columns_name(read):
    content = table("week_ending", "2009-06-20|2009-06-27")
    assert read(content).first_date == date(2009, 6, 14)
    assert read(content, date_marks="start").first_date == date(2009, 6, 20)
    assert read(content, date_marks="end").first_date == date(2009, 6, 14)


def test_a_running_total_is_dated_at_the_end_of_its_period(read):
    content = table("date", "2009-06-20|2009-06-27")
    assert read(content, cumulative=True).first_date == date(2009, 6, 14)
    assert read(content, cumulative=True, date_marks="start").first_date == date(2009, 6, 20)


def test_a_short_window_keeps_the_step_of_the_file(read):
    content = table("date", "2009-06-07|2009-06-14|2009-06-28")
    assert read(content, last="2009-06-07") == Cases([1], 7, date(2009, 6, 7))
    assert read(content, first="2009-06-14").counts == [2, None, 3]
    assert read(table("day", "1|2|3|10|17|24"), first=3).period_days == 7


@pytest.mark.parametrize(
    ("header", "times", "counts"),
    [
        ("week", "3|4|1|2", [3, 4, 1, 2]),
        ("week", "52|51|50", [3, 2, 1]),
        ("month;day", "Dec;30|Dec;31|Jan;32", [1, 2, 3]),
    ],
)
def test_numbers_that_do_not_start_again_are_sorted(read, header, times, counts):
    assert read(table(header, times)).counts == counts


def test_first_last_and_the_day_that_a_date_marks(read):
    content = table("date", "2009-06-21|2009-06-07|2009-06-14|2009-06-28")
    kept = read(content, first=date(2009, 6, 14), last="2009-W25", date_marks="end")
    assert kept == Cases([3, 1], 7, date(2009, 6, 8))
    with pytest.raises(epi.InputError, match="go from 2009-06-07 to 2009-06-28"):
        read(content, first="2010-01-01")
    with pytest.raises(epi.InputError, match="must be a date"):
        read(content, last=3)


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("date", "01/02/2009", 'line 2: the date "01/02/2009" may be 2009-02-01 or 2009-01-02'),
        ("date", "20-03-15|20-03-16", "--date-order dmy or ymd"),
        ("date", "13/02/2009|14/02/2009|02/15/2009", "order dmy, which line 2 has"),
        ("date", "2009-02-28|2009-02-30", 'line 3: "2009-02-30" is not a time'),
        ("date", "2009-01-01|2009-02-01|2009-03-02", "not whole periods"),
        ("week", "51|52|1", "New Year"),
        ("week", "50|51|52|3|4", "New Year"),
        ("week", "2|1|52|51", "New Year"),
        ("month;day", "6;30|7;1", "each month"),
        ("month;day", "Jan;20|Jan;21|Feb;2", "each month"),
        ("year;week", "2010;53|2011;1", "line 2: 2010 has no ISO or MMWR week 53"),
        ("year;week", "2014;50|2015;5", "--weeks iso or mmwr"),
        ("week", "År 1 uge 40", "needs a column of seasons"),
        ("a;b", "2009-01-01;2009-01-03|2009-01-02;2009-01-03|2009-01-03;2009-01-04", "--time"),
    ],
)
def test_refusals(read, header, times, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        read(table(header, times))
