import io
import zipfile
from datetime import date

import polars as pl
import pytest

import epi
from epi.readers.cases import Cases
from epi.readers.networks import Options, read_network
from epi.readers.tables.table import read_table

RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def cell(value):
    if isinstance(value, date):
        return f'<c s="1"><v>{(value - date(1899, 12, 30)).days}</v></c>'
    if not isinstance(value, str):
        return f"<c><v>{value}</v></c>"
    return value if value[0] == "<" else f'<c t="inlineStr"><is><t>{value}</t></is></c>'


def workbook(shared="", strings=1, **sheets):
    """Each sheet is a list of rows. A cell that starts with < is taken as XML."""
    listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
    links = "".join(
        f'<Relationship Id="{name}" Type="{RELATIONS}/worksheet" Target="worksheets/{name}.xml"/>'
        for name in sheets
    )
    parts = {
        "_rels/.rels": f'<Relationships><Relationship Id="a" Type="{RELATIONS}/officeDocument" '
        'Target="xl/workbook.xml"/></Relationships>',
        "xl/workbook.xml": f'<workbook xmlns:r="{RELATIONS}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/styles.xml": '<styleSheet><cellXfs><xf/><xf numFmtId="14"/></cellXfs></styleSheet>',
        "xl/sharedStrings.xml": f'<sst uniqueCount="{strings}"><si><t>{shared}</t></si></sst>',
    }
    for name, rows in sheets.items():
        data = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
        parts[f"xl/worksheets/{name}.xml"] = f"<worksheet><sheetData>{data}</sheetData></worksheet>"
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return content.getvalue()


def parquet(**columns):
    pl.DataFrame(columns).write_parquet(content := io.BytesIO())
    return content.getvalue()


DAYS = [date(1918, 9, 1), date(1918, 9, 2), date(1918, 9, 3)]
COUNTS = [1.234, '<c t="e"><v>#N/A</v></c>', 500]
ROWS = [[], ["Influenza"], ["Date", "Cases"], *zip(DAYS, COUNTS, strict=True)]
SERIES = Cases([1.234, None, 500], 1, DAYS[0])


def test_the_sheet_with_the_column_is_read(read):
    assert read(workbook(notes=[["About"]], data=ROWS, empty=[])) == SERIES
    two = workbook(north=ROWS, south=[*ROWS, [date(1918, 9, 4), "few"]])
    assert read(two, sheet="North") == SERIES
    with pytest.raises(epi.InputError, match=r'\["north", "south"\]. Name one in --sheet'):
        read(two)
    with pytest.raises(epi.InputError, match='line 7: "few"'):
        read(two, sheet="south")
    with pytest.raises(epi.InputError, match="Did you mean south"):
        read(two, sheet="suth")


def test_parquet(read):
    others = {"tags": [[1], [], [2]], "shape": [b"\xff"] * 3}
    assert read(parquet(date=DAYS, cases=[1.234, None, 500], **others)) == SERIES


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_edge_lists_keep_their_labels(tmp_path, kind):
    (tmp_path / "edges").write_bytes(
        workbook(edges=[["from", "to"], ["007", 7], [7, "#a, b"]])
        if kind == "xlsx"
        else parquet(one=["007", "7"], other=["7", "#a, b"])
    )
    assert read_network(tmp_path / "edges", Options()).labels.to_list() == ["#a, b", "007", "7"]


REFUSED = {
    "long xlsx": (lambda: workbook(a=[["x" * 200_000]]), "unpacks to more"),
    "far cell": (lambda: workbook(a=[[1, '<c r="XFD1048576"><v>1</v></c>']]), "10,000 cells"),
    "shared text": (
        lambda: workbook("x" * 9000, a=[['<c t="s"><v>0</v></c>'] * 20]),
        "unpacks to more",
    ),
    "many strings": (lambda: workbook(strings=10**11, a=ROWS), "10,000 cells"),
    "cut xlsx": (lambda: workbook(a=ROWS)[:-30], "workbook is damaged"),
    "many cells": (lambda: parquet(a=[0] * 20_000), "10,000 cells"),
    "long Parquet": (lambda: parquet(a=["x" * 200_000]), "unpacks to more"),
    "repeated text": (lambda: parquet(a=["x" * 1000] * 1000), "unpacks to more"),
    "cut Parquet": (lambda: parquet(a=[1])[:-30], "Parquet file is damaged"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_refusals(tmp_path, kind):
    content, message = REFUSED[kind]
    (tmp_path / "table").write_bytes(content())
    with pytest.raises(epi.InputError, match=message):
        read_table(tmp_path / "table", limit=100_000)
