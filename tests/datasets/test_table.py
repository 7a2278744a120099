import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qsfa_pl.datasets import guards, read_table
from qsfa_pl.errors import DataError

CLEAN = "größe,net mass,kind\n5.1,-3,007\n0.25,1234.5,é\n7,2,NA\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
X = [[5.1, -3], [0.25, 1234.5], [7, 2]]
FRAME = pd.DataFrame(X, columns=["größe", "net mass"]).assign(kind=["007", "é", "NA"])

SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16")},
    "big-endian": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "gzipped": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace("net mass", '"net mass"').replace(",", "   "),
    "decimal commas": GERMAN,
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "accounting": CLEAN.replace("-3", "(3)"),
    "full width": CLEAN.replace("5.1", "\uff15\uff0e\uff11"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Plants, 2024\n\n" + CLEAN,
    "title is the label": "kind\n" + CLEAN,
    "metadata": "Exported;today\nRows;3\n;;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "remarks": "# " + CLEAN.replace("\n7", "\n# checked\n7"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "footnote": CLEAN + "\nSource: field notes\n",
    "joined files": CLEAN.replace("\n7", "\n\ufeffgröße,net mass,kind\n7"),
    "pandas index": FRAME.to_csv(),
    "index saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "row names": FRAME.set_axis(["p", "q", "r"]).to_csv(quoting=csv.QUOTE_ALL),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def run(content, *args, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, *args, **options)

    return run


@pytest.mark.parametrize("form", SAME)
def test_real_forms_give_the_clean_result(read, form):
    table = read(SAME[form], "Kind ")
    assert (table.X.tolist(), table.y.tolist()) == (X, ["007", "é", "NA"])
    assert (table.columns, table.label_name) == (["größe", "net mass"], "kind")
    new = read(SAME[form], columns=["Net_Mass", "GRÖSSE"])
    assert (new.X[:, ::-1].tolist(), new.y) == (X, None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "not UTF-8.*--encoding"),
        (CLEAN.encode("utf-16")[:-1], "row 4.*UTF-16"),
        ("a,kind\n1,x\n".encode("utf-16-le"), "--encoding"),
        ('a,kind\n"1,234",x\n', "row 2, column 'a'.*1234 or 1.234.*--decimal"),
        ("a;kind\n1.234;x\n", "1.234 or 1234.*--decimal"),
        ("a;kind\n1.5;x\n2,5;y\n", "row 3.*row 2 have different decimal marks"),
        ("Title\n\na,b,kind\n1,2,x\n\n3,,y\n", "row 6, column 'b': the cell is empty"),
        ('a,kind\n1,"two\nlines"\noops,y\n', "row 4, column 'a': 'oops'"),
        *[
            (f"a,b,kind\n{cell},2,x\n3,4,y\n", "row 2, column 'a'.*not a finite number")
            for cell in ("nan", "inf", "1e999", "1_0", "2²", "1 2", "2024-01-02", "#N/A")
        ],
        ("a,b,kind\n1,2,x\n#N/A,#N/A,y\n", "row 3, column 'a'"),
        ("a,b,kind\ncm,kg,\n1,2,x\n", "row 2, column 'a'"),
        ("a,b,kind\n1,2,x\n3,4\n", "row 3, column 'kind': the label is empty"),
        ("a,b,kind\n1,2,x\n3,5,4,y\n", "row 3: it has 4 cells"),
        ("kind,a,b\nx,1,2\n\ny\nz,3,4\n", "row 4, column 'a'"),
        ('a,kind\n1,"x\n2,y\n3,z\n', "row 2: a quote is never closed"),
        ("a,kind\n1,x\n2,y\0\n", "row 3.*NUL"),
        ("kind,a\nx,1\ny,2\nTotal,3\n", "row 4.*totals"),
        ("id,a,kind\np,1,x\n", "column 'id'.*--label"),
        (",a,kind\n0.5,1,x\n", "column 1.*no name"),
        ("a,kinds\n1,x\n", "no column 'kind'. Is it 'kinds'"),
        ("a,kind,kind\n1,x,y\n", "more than one"),
        ("1,2,x\n3,4,y\n", "not a header.*1 to 3"),
        ("kind\nx\n", "no feature columns"),
        ("a,kind\n", "no rows"),
        ("\n", "is empty"),
        (gzip.compress(b"PK\x03\x04", mtime=0), "Unpack"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as xlsx"),
    ],
)
def test_errors_name_the_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, "kind")


def test_cells_of_several_lines_do_not_hide_the_delimiter(read):
    assert read('a,b,kind\n1,2,"0\n0;0\n0;0\n0"\n', "kind").X.tolist() == [[1, 2]]


def test_options_settle_what_is_ambiguous(read):
    assert read("a,kind\n1,Łódź\n".encode("cp1250"), "kind", encoding="cp1250").y[0] == "Łódź"
    assert read(CLEAN.encode("utf-16-be"), "kind", encoding="utf-16-be").X.tolist() == X
    assert read(CLEAN.encode("utf-8-sig"), "kind", encoding="cp850").y[1] == "é"  # the mark wins
    assert read("a;b\n1.234;2\n", decimal=",").X.tolist() == [[1234, 2]]
    assert read("a;b\n1.234;2\n", decimal=".").X.tolist() == [[1.234, 2]]
    assert read("a\n1,5\n2,5\n", decimal=",").X.tolist() == [[1.5], [2.5]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "a"}, "--sheet does not apply"),
        ({"labels_path": "a"}, "--labels does not apply"),
        ({"decimal": ";"}, "--decimal must be"),
        ({"decimal": "."}, "row 2.*Check --decimal"),
        ({"encoding": "klingon"}, "not a text encoding"),
        ({"columns": ["größe", "age"]}, "no column 'age'"),
        ({"columns": ["größe", "Größe"]}, "no column 'Größe'"),
    ],
)
def test_no_option_is_ignored(read, options, message):
    with pytest.raises(DataError, match=message):
        read(GERMAN.encode("utf-8-sig"), "kind", **options)


def test_labels_stay_as_typed(read):
    labels = ["007", "7", "1.0", "1", "NA", "nan", "True", "=1+1", "#1", "a", "A", "e\u0301"]
    text = "kind,x\n" + "".join(f"{label},1\n" for label in [*labels, "é"])
    assert read(text, "kind").y.tolist() == [*labels, "e\u0301"]


def test_tables_with_no_header_or_with_numbers_for_names(read):
    table = read("5.1,3,x\n4.9,2,y\n", "3")
    assert (table.X.tolist(), table.columns) == ([[5.1, 3], [4.9, 2]], None)
    assert read("1 2\n3 4\n").X.tolist() == [[1, 2], [3, 4]]
    assert read("0,1,2\n5,6,7\n", "2").columns == ["0", "1"]
    assert read("400,410,kind\n5,6,x\n", "kind").columns == ["400", "410"]
    assert read("400,410,kind\n5,6,x\n", columns=["410", "400"]).X.tolist() == [[6, 5]]
    with pytest.raises(DataError, match="row 1, column 2"):
        read("1,NA,NA\n1,2,3\n4,5,6\n")


def test_repeated_names_and_truth_values(read):
    text = "a,a,A,kind\n1,2,True,x\n"
    table = read(text, "kind")
    assert (table.columns, table.X.tolist()) == (["a", "a.1", "A"], [[1, 2, 1]])
    assert read(text, columns=["A", "a.1", "a"]).X.tolist() == [[1, 2, 1]]


def test_size_limit_and_missing_file(read, monkeypatch, tmp_path):
    monkeypatch.setattr(guards, "MAX_TEXT_BYTES", 10)
    with pytest.raises(DataError, match="limit is 10 B"):
        read(CLEAN)
    with pytest.raises(DataError, match="Cannot read"):
        read_table(tmp_path / "absent.csv")


@settings(max_examples=200)
@given(
    rows=st.lists(
        st.tuples(
            st.floats(allow_nan=False, allow_infinity=False),
            st.integers(-(10**9), 10**9),
            st.text("aZ07é名 ,;|.\"'=#-\t\n", min_size=1).map(str.strip).filter(bool),
        ),
        min_size=1,
        max_size=6,
        unique_by=lambda row: tuple(row[2].split()),  # other spacing is the same label
    ),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    order=st.permutations(range(3)),
)
def test_whatever_the_csv_module_writes_comes_back(read, rows, delimiter, mark, encoding, order):
    text = io.StringIO()
    typed = [(f"{a:.17e}".replace(".", mark), b, label) for a, b, label in rows]
    csv.writer(text, delimiter=delimiter).writerows(
        [row[i] for i in order] for row in [("a", "b", "kind"), *typed]
    )
    table = read(text.getvalue().encode(encoding), "kind", columns=["a", "b"], match_case=True)
    assert table.X.tolist() == [[a, b] for a, b, _ in rows]
    assert table.y.tolist() == [label for *_, label in rows]


@settings(max_examples=300)
@given(
    st.binary(max_size=40) | st.text('ab012,;.\t\n\r"# -', max_size=40).map(str.encode),
    st.sampled_from([None, "a", "1"]),
)
def test_any_bytes_give_a_table_or_a_short_error(read, content, label):
    try:
        outcome = np.isfinite(read(content, label).X).all()
    except DataError as error:
        outcome = len(str(error).splitlines()) == 1
    assert outcome


def test_a_separator_between_digits_tells_labels_apart(tmp_path):
    (tmp_path / "t.csv").write_text("a,y\n1,s1_11\n2,s11_1\n3,S1 11\n4,s1_11\n5,other\n")
    labels = read_table(tmp_path / "t.csv", "y").y.tolist()
    assert labels == ["s1_11", "s11_1", "s1_11", "s1_11", "other"]
