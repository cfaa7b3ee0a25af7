import polars as pl
import pytest

import epi
from triangles import day, long, reports, table_of_versions, wide

CELLS = reports(1, [200] * 24, [0.5, 0.8, 1])


@pytest.mark.parametrize(("form", "column"), [(wide, None), (long, "n"), (table_of_versions, "n")])
def test_later_data_change_no_nowcast(tmp_path, form, column):
    (then := tmp_path / "then.csv").write_text(form(CELLS[:16], 7))
    later = CELLS.copy()
    later[15, 1:] *= 5
    later[16:] *= 3
    (now := tmp_path / "now.csv").write_text(form(later, 7))
    expected = epi.nowcast(then, column=column).bands
    assert expected["share"][-1] == pytest.approx(0.5, abs=0.05)
    assert epi.nowcast(now, column=column, as_of=day(16 * 7 + 2)).bands.equals(expected)


def test_copies_give_what_their_triangle_does(tmp_path):
    for ended in range(1, 25):
        rows = (f"{day(7 * p)},{CELLS[p, : ended - p].sum()}\n" for p in range(ended))
        (tmp_path / f"{day(7 * ended)}.txt").write_text(
            f"date,cases\n{day(-7)},1\n" + "".join(rows)
        )
    (tmp_path / "triangle.csv").write_text(wide(CELLS, 7))
    copies = epi.nowcast(tmp_path.glob("*.txt"), column="cases", max_delay=2)
    assert copies.bands[1:].equals(epi.nowcast(tmp_path / "triangle.csv").bands)


def test_the_command_pools_places_and_loses_only_a_faulty_one(tmp_path, command):
    header, *lines = table_of_versions(CELLS, 7).splitlines()
    rows = [f"{line},{place}" for place in ("=1+1", "$a_$", "twice", "twice") for line in lines]
    (tmp_path / "flu.csv").write_text("\n".join([f"{header},place", *rows]))
    printed = command("nowcast", "flu.csv", "--column", "n", "--by", "place")
    table = pl.read_csv(tmp_path / "flu-nowcast" / "nowcast.csv")
    assert set(table["series"]) == {"'=1+1", "$a_$"}
    assert f"{table['low_95'][-1]:.0f} to {table['high_95'][-1]:.0f}" in printed
    assert (tmp_path / "flu-nowcast" / "nowcast.png").read_bytes().startswith(b"\x89PNG")


def test_mistaken_arguments_are_refused(tmp_path):
    (path := tmp_path / "nowcast.csv").write_text(wide(CELLS, 7))
    for options, message in [
        ({"colum": "n"}, "Did you mean column"),
        ({"as_of": "1/2/24"}, "write it as 2021-12-01"),
        ({"as_of": "2023-01-01"}, "nothing was known"),
        ({"max_delay": 0}, "from 1 to"),
        ({"period_days": 10}, "multiple of 7"),
        ({"out": tmp_path}, "is an input"),
    ]:
        with pytest.raises(epi.InputError, match=message):
            epi.nowcast(path, **options)
