import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

from qsfa_pl.datasets import guards, read_table
from qsfa_pl.errors import DataError

ROWS = [["a", "b", "kind"], [1.234, 2, "007"], [-0.1, 1e-30, 7]]
X = [[1.234, 2], [-0.1, 1e-30]]


@pytest.fixture
def save(tmp_path):
    def run(formats=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for place, code in (formats or {}).items():
                sheet[place].number_format = code
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return run


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in data for data in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(old, new))


def test_a_table_under_a_title_beside_a_sheet_of_notes(save):
    path = save(notes=[["Read me", 2024]], data=[["Plants"], [], *([None, *r] for r in ROWS)])
    table = read_table(path, "kind")
    assert (table.X.tolist(), table.y.tolist(), table.columns) == (X, ["007", "7"], ["a", "b"])


def test_pandas_export(tmp_path):
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", "kind").X.tolist() == X


def test_labels_are_what_the_sheet_shows(save):
    labels = [7, 1, 1.5, True, datetime.date(2024, 1, 2)]
    rows = [["a", "kind"], *([1, label] for label in labels)]
    table = read_table(save({"B2": "000", "B3": "0.0", "B4": "0"}, data=rows), "kind")
    assert table.y.tolist() == ["007", "1.0", "1.5", "TRUE", "2024-01-02"]


def test_the_decimal_mark_applies_to_text_cells_only(save):
    path = save(data=[["a", "b"], [1.234, "1,234"]])
    assert read_table(path, decimal=",").X.tolist() == [[1.234, 1.234]]
    with pytest.raises(DataError, match="--decimal"):
        read_table(path)


def test_several_tables_need_a_sheet(save):
    path = save(old=ROWS[:2], new=ROWS)
    with pytest.raises(DataError, match="--sheet one of 'old', 'new'"):
        read_table(path, "kind")
    assert [len(read_table(path, "kind", sheet=s).X) for s in ("old", "NEW", 1, "2")] == [1, 2] * 2
    with pytest.raises(DataError, match="no sheet 'other'"):
        read_table(path, "kind", sheet="other")


@pytest.mark.parametrize("cell", [None, "=1+1", "#DIV/0!", datetime.date(2024, 1, 2)])
def test_a_bad_cell_is_named_by_its_row_in_the_sheet(save, cell):
    with pytest.raises(DataError, match="sheet 'data', row 6, column 'b'"):
        read_table(save(data=[[], *ROWS, [], [1, cell, "x"]]), "kind")


@pytest.mark.parametrize("claim", [b"A1:A1", b"A1:XFD1048576"])
def test_a_wrong_declared_size_does_not_matter(save, claim):
    path = save(data=ROWS)
    rewrite(path, b"A1:C3", claim)
    assert read_table(path, "kind").X.tolist() == X


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"</sheetData>", b"", "damaged"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "document type"),
        (b'<row r="3"', b'<row r="2000000000"', "limit"),
    ],
)
def test_damaged_workbooks(save, old, new, message):
    path = save(data=ROWS)
    rewrite(path, old, new)
    with pytest.raises(DataError, match=message):
        read_table(path, "kind")


@pytest.mark.parametrize("limit", ["MAX_WORKBOOK_BYTES", "MAX_WORKBOOK_CELLS"])
def test_limits(save, monkeypatch, limit):
    monkeypatch.setattr(guards, limit, 5)
    with pytest.raises(DataError, match=r"limit (is|of) 5"):
        read_table(save(data=ROWS), "kind")


def test_a_stored_share_among_typed_percentages(save):
    path = save(data=[["share"], ["7%"], [0.25], *[[0]] * 100, [1e99]])
    assert read_table(path).X.ravel() == pytest.approx([0.07, 0.25, *[0] * 100, 1e99])
    rewrite(path, b"1e+99", b"1e+999")
    with pytest.raises(DataError, match="row 104, column 'share': 'inf'"):
        read_table(path)


def test_an_error_of_an_unknown_kind_is_no_label(save):
    path = save(data=[*ROWS, [1, 2, "#REF!"]])
    rewrite(path, b"#REF!", b"#PYTHON!")
    with pytest.raises(DataError, match=r"row 4, column 'kind'.*spreadsheet's error"):
        read_table(path, "kind")
