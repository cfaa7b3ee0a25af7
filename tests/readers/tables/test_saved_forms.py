"""One table, as other programs and other countries save it.

The files in `samples` were written by xlwt, odfpy, openpyxl and pyarrow with geoarrow. The ods
files end in a million empty rows, as LibreOffice's often do.
"""

from datetime import date
from pathlib import Path

import pytest

import epi
from epi.readers.cases import read_cases

SAMPLES = Path(__file__).parents[1] / "samples"
# For each encoding: the name of a column of counts, and those of two places.
WORDS = {
    "Shift-JIS": ("cp932", "感染者数", "東京都", "大阪府"),
    "GBK": ("gbk", "确诊病例", "湖北省", "广东省"),
    "Big5": ("big5", "確診人數", "臺北市", "高雄市"),
    "EUC-KR": ("cp949", "확진자", "서울특별시", "부산광역시"),
    "Windows-1251": ("cp1251", "заболевшие", "Москва", "Новосибирск"),
    "KOI8-R": ("koi8-r", "заболевшие", "Москва", "Новосибирск"),
}


@pytest.mark.parametrize(
    "name", ["cases.xls", "cases.ods", "cases.xlsx", "wkb.parquet", "geoarrow.parquet"]
)
def test_cases_in_each_format(name):
    cases = read_cases(SAMPLES / name, "cases")
    assert (cases.counts, cases.first_date) == ([4, 4, 11, 0, 7], date(2023, 2, 27))


@pytest.mark.parametrize("name", ["edges.xls", "edges.ods"])
def test_edges_in_each_format(name):
    assert epi.Network(SAMPLES / name).edges.rows() == [("1", "2"), ("2", "3"), ("3", "Åsa")]


@pytest.mark.parametrize("encoding", WORDS)
def test_other_scripts_are_read_and_the_guess_is_shown(read, tmp_path, encoding):
    codec, column, here, there = WORDS[encoding]
    content = f"day,place,{column}\n1,{here},6\n1,{there},1\n2,{here},9\n".encode(codec)
    cases = read(content, column, where={"place": here})
    assert cases.counts == [6, 9]
    assert f"read as {encoding}" in " ".join(cases.notes)
    assert not read(content, column, where={"place": here}, encoding=encoding).notes
    (tmp_path / "edges").write_bytes(f"{here},{there}\n{there},{column}\n".encode(codec))
    network = epi.Network(tmp_path / "edges", header=False)
    assert set(network.labels) == {column, here, there}


def test_western_text_stays_western(read):
    content = "day;lieu;décès\n1;Île-de-Ré;6\n2;Ærø;9\n3;São João;1\n".encode("cp1252")
    assert not read(content, "décès").notes
    with pytest.raises(epi.InputError, match='encoding = "zip": unknown'):
        read(content, encoding="zip")
