"""First rows, ignored columns, categories, look-alike labels and rows that are images."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine

from qsfa_pl.datasets import load_mnist, read_table
from qsfa_pl.errors import DataError

FRACTIONS = "1.5,5.5,6.5,1\n0.5,2.5,2.5,0\n1.5,6.5,5.5,1\n"
COUNTS = "2,0,1,1\n0,3,2,0\n1,1,4,3\n"


@pytest.fixture
def read(tmp_path):
    def run(text, *args, name="t.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_table(tmp_path / name, *args, **options)

    return run


@pytest.mark.parametrize(
    ("text", "n_rows"),
    [
        ("0,1,2,0\n" + FRACTIONS, 3),
        ("0,0,1,2\n" + FRACTIONS, 3),
        ("0,1,2,3\n" + FRACTIONS, 3),
        ("a,b,c,d\n" + FRACTIONS, 3),
        ("2,5,3,1\n" + FRACTIONS, 4),
        ("0,1,0,1\n" + COUNTS, 4),
        ("1,2,3,4\n" + COUNTS, 4),
        ("0,1,2,x\n5,6,7,y\n5,6,7,x\n", 3),
        ("p,x,s,n\ne,x,s,y\np,b,y,n\n", 3),
        ("cap,gill,stem,kind\ne,x,s,y\np,b,y,n\n", 2),
    ],
)
def test_first_rows_that_are_clear(read, text, n_rows):
    table = read(text, "4", one_hot=True)
    assert table.y.tolist() == [line.split(",")[3] for line in text.splitlines()[-n_rows:]]


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2,3\n" + COUNTS,
        "0,1,2,0\n" + COUNTS,
        "1,2,3,4\n" + FRACTIONS,
        "400,410,420,0\n" + FRACTIONS,
        "2021,2020,2019,1\n" + COUNTS,
        "1,2,3,class\n" + COUNTS,
    ],
)
def test_first_rows_in_doubt_are_refused_until_a_flag_says_which(read, text):
    with pytest.raises(DataError, match=r"row 1.*--header or --no-header"):
        read(text, "4")
    cells = [[float(cell) for cell in line.split(",")[:3]] for line in text.splitlines()]
    assert read(text, "4", header=False).X.tolist() == cells
    assert read(text, "4", header=True).X.tolist() == cells[1:]


def test_data_that_equals_a_header_of_numbers_is_kept(read):
    assert len(read("0,1,2,3\n" + COUNTS + "0,1,2,3\n", header=True).X) == 4
    assert len(read(2 * ("0,1,2,3\n" + FRACTIONS)).X) == 6
    with pytest.raises(DataError, match="not a header"):
        read("7,7,7\n7,7,7\n5,6,7\n8,9,9\n", columns=["5", "6"])


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer, load_digits])
def test_no_row_of_real_data_passes_for_a_header(read, load):
    rows = np.column_stack(load(return_X_y=True))
    for start in np.random.default_rng(0).choice(len(rows) - 12, 15):
        part = rows[start : start + 12]
        assert_array_equal(read("\n".join(",".join(f"{v:.9g}" for v in r) for r in part)).X, part)


@pytest.mark.parametrize(
    "twin",
    ["Caf\u00e9\u00a0au-lait", "Caf\u00e9  au\u2011lait", "\u200eCafe\u0301 au-la\u00adit\u200b"],
)
def test_labels_that_look_the_same_are_one_class(read, tmp_path, twin):
    plain = "Caf\u00e9 au-lait"
    assert read(f"x,k\n1,{plain}\n2,{twin}\n", "k").y.tolist() == [plain, plain]
    np.savez(tmp_path / "a.npz", X=np.eye(3), y=[f"{plain} ", plain, twin])
    assert read_table(tmp_path / "a.npz", "y").y.tolist() == 3 * [plain]


def test_other_alphabets_and_invisible_labels(read):
    table = read("x,k\n1,A\n2,\u0410\n3,B\n", "k")
    assert (table.y.tolist(), "look alike" in table.choices[0]) == (list("AAB"), True)
    assert len(set(read("x,k\n1,m2\n2,m\u00b2\n3,m\n", "k").y)) == 3
    with pytest.raises(DataError, match=r"row 3.*label is empty"):
        read("x,k\n1,a\n2,\u200b\n", "k")


def test_categories_are_those_of_pandas(read):
    frame = pd.DataFrame({"town": list("bacab"), "age": [3, 1, 4, 1, 5], "zone": [7, 7, 9, 8, 7]})
    text = frame.assign(note="so, so", kind=list("xyxyx")).to_csv(index=False)
    table = read(text, "kind", ignore=["Note"], one_hot=True, categorical=["3"])
    wanted = pd.get_dummies(frame, columns=["town", "zone"], dtype=float)
    assert (table.columns, table.X.tolist()) == (list(wanted), wanted.to_numpy().tolist())
    layout = json.loads(json.dumps(table.layout))
    with pytest.warns(UserWarning, match="column 'town': 'z' did not occur"):
        new = read("zone,age,town\n9,2,c\n7,6,z\n", layout=layout)
    assert new.X.tolist() == [[2, 0, 0, 1, 0, 0, 1], [6, 0, 0, 0, 1, 0, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": ["b"]}, "column 'town'.*--one-hot.*--ignore"),
        ({"one_hot": True}, r"row 3, column 'b': '\?'.*--category"),
        ({"ignore": ["towns"]}, "Is it 'town'.*--ignore"),
        ({"ignore": ["kind"]}, "label cannot be ignored"),
        ({"ignore": ["b"], "columns": ["b"]}, "'b' is a feature"),
        ({"categorical": ["kind"]}, "--category must name a feature"),
        ({"ignore": ["town", "b"], "image_shape": (2, 2)}, "not images of the shape"),
    ],
)
def test_columns_that_cannot_be_read_so(read, options, message):
    with pytest.raises(DataError, match=message):
        read("a,town,b,kind\n1,p,2,x\n3,q,?,y\n", "kind", **options)


def test_ids_with_a_hash_are_no_remarks_in_a_table_of_text(read):
    text = "id,c,kind\n#1,u,x\n# checked\n#2,v,y\n"
    assert read(text, "kind", ignore=["id"], one_hot=True).y.tolist() == ["x", "y"]


def test_empty_remarks_never_shift_the_columns_of_a_file_with_no_header(read):
    layout = read("5,10,\n7,90,late\n", "1", ignore=["3"]).layout
    assert read("5,11,\n7,91,late\n", layout=layout).X.tolist() == [[11], [91]]
    with pytest.raises(DataError, match=r"not clear which.*--ignore"):
        read("5,11,\n7,91,\n", layout=layout)
    assert read("5,11,\n7,91,\n", layout=layout, ignore=["1"]).X.tolist() == [[11], [91]]
    layout = read("5,a,10,3\n7,b,90,4\n", "1", ignore=["2"]).layout
    assert read("5,,11,6\n", layout=layout).X.tolist() == [[11, 6]]


def test_images_are_told_from_other_square_tables(read):
    rng = np.random.default_rng(0)
    images = load_digits().data[:100]
    signals = rng.normal(size=(100, 64)).cumsum(axis=1)
    others = rng.permutation(images, axis=1), signals, rng.normal(size=(100, 64)) * np.arange(64)
    shapes = [read(pd.DataFrame(X).to_csv()).image_shape for X in (images, *others)]
    assert shapes == [(8, 8), None, None, None]
    table = read("5,4,3,2,1,0\n", image_shape=(2, 3), transpose=True)
    assert (table.X.tolist(), table.image_shape) == ([[5, 2, 4, 1, 3, 0]], (3, 2))


def test_emnist_by_name(read, tmp_path, small_set, idx_bytes):
    stored = np.random.default_rng(0).integers(0, 256, (28, 28))
    text = ",".join(map(str, stored.ravel()))
    with pytest.warns(UserWarning, match="EMNIST"):
        assert_array_equal(read(text, name="emnist-letters-test.csv").X[0], stored.T.ravel())
    assert_array_equal(read(text, name="emnist-a.csv", transpose=False).X[0], stored.ravel())

    def add(prefix):
        for name, values in small_set.items():
            (tmp_path / (prefix + name.replace("t10k", "test"))).write_bytes(idx_bytes(values))

    images = small_set["t10k-images-idx3-ubyte"]
    add("emnist-digits-")
    assert_array_equal(load_mnist(tmp_path)[2], images.swapaxes(1, 2).reshape(7, 20))
    add("other-")
    with pytest.raises(DataError, match="several sets: emnist-digits, other"):
        load_mnist(tmp_path)
    assert_array_equal(load_mnist(tmp_path / "other")[2], images.reshape(7, 20))


def table_of(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


ROW = np.arange(30)
SIZES, KINDS = ROW % 7 / 4, ROW // 15


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("x", ROW),
        ("x", 2000 - ROW - ROW // 7),
        ("x", np.random.default_rng(0).permutation(30)),
        ("PassengerId", ROW**2),
        ("Sample no.", 10 * ROW),
        ("customer", 7 * ROW),
        ("id", [f"c{i}" for i in ROW]),
    ],
)
def test_ids_are_left_out_and_named(read, name, column):
    text = table_of(**{name: column}, size=SIZES, kind=KINDS)
    table = read(text, "kind")
    assert (table.columns, table.X.ravel().tolist()) == (["size"], SIZES.tolist())
    assert f"{name!r}: left out" in table.choices[0]
    assert_array_equal(read(text, layout=table.layout).X, table.X)
    assert read(text, "kind", categorical=[name]).X.shape == (30, 31)


def test_measurements_and_vouched_columns_stay(read):
    text = table_of(income=ROW**2, age=ROW // 2, acid=3 * ROW, year=1990 + ROW, kind=KINDS)
    table = read(text, "kind", keep=["year"])
    assert table.columns == ["income", "age", "acid", "year"]
    assert [choice.split(": sorted")[0] for choice in table.choices] == [
        "column 'income'",
        "column 'acid'",
    ]
    assert read(text).X.shape == (30, 5)  # new rows, whose model may take that column
    assert read(table_of(x=ROW, kind=KINDS), "kind").columns == ["x"]
    with pytest.raises(DataError, match="'mass': 30 different texts in 30 rows"):
        read(table_of(mass=[f"{i} kg" for i in ROW], kind=KINDS), "kind", one_hot=True)


def test_an_id_without_a_header_is_left_out_of_new_rows_too(read):
    text = table_of(id=ROW + 5, size=SIZES, kind=KINDS).split("\n", 1)[1]
    layout = read(text, "3").layout
    assert read("77,2.5\n", layout=layout).X.tolist() == [[2.5]]


@pytest.mark.parametrize(
    ("typed", "classes"),
    [
        ("Oak|oak|OAK|oak|elm", "oak|oak|oak|oak|elm"),
        ("M|m|F|f|F", "M|M|F|F|F"),
        (">50K|>50K.|red oak|Red_Oak", ">50K|>50K|red oak|red oak"),
        ("AA|Aa|aa", None),
        ("a|A|b|c|d|e|f|g", None),
        ("1 1|11|1.|1", None),
    ],
)
def test_labels_that_differ_only_in_case(read, typed, classes):
    text = "x,kind\n" + "".join(f"0.5,{label}\n" for label in typed.split("|"))
    table = read(text, "kind")
    assert ("|".join(table.y), bool(table.choices)) == (classes or typed, bool(classes))
    assert "|".join(read(text, "kind", match_case=True).y) == typed


def test_categories_in_another_case_and_older_layouts(read):
    table = read("soil,kind\nClay,p\nclay,p\nclay,q\nsand,q\n", "kind", one_hot=True)
    assert table.X.tolist() == [[1, 0], [1, 0], [1, 0], [0, 1]]
    assert read("soil\nSAND\n", layout=table.layout).X.tolist() == [[0, 1]]
    older = {"names": ["soil"], "roles": ["feature"], "categories": [["Clay", "clay", "sand"]]}
    with pytest.warns(UserWarning, match="'SAND' did not occur"):
        assert read("soil\nclay\nSAND\n", layout=older).X.tolist() == [[0, 1, 0], [0, 0, 0]]
    older["categories"] = [["5%", "7%"]]
    assert read("soil\n7%\n", layout=older).X.tolist() == [[0, 1]]


@pytest.mark.parametrize(("form", "unit"), [("{}%", 0.01), ("{} %", 0.01), ("${}", 1), ("{} €", 1)])
@pytest.mark.parametrize("one_hot", [False, True])
def test_percentages_and_prices_are_numbers(read, form, unit, one_hot):
    cells = [form.format(number) for number in ("7", "-2,5", "0")]
    text = "share;kind\n" + "".join(f"{cell};p\n" for cell in cells)
    table = read(text, "kind", one_hot=one_hot)
    assert table.X.ravel() == pytest.approx([7 * unit, -2.5 * unit, 0])
    assert_array_equal(read(text, layout=table.layout).X, table.X)
    assert read(text, "kind", categorical=["share"]).X.shape == (3, 3)


def test_units_that_differ_are_refused(read):
    percent, plain = (read(f"a,kind\n{cell},p\n", "kind").layout for cell in ("7%", "7"))
    for cells, layout in (("7%\n8", None), ("$7\n8€", None), ("7", percent), ("7%", plain)):
        with pytest.raises(DataError, match="another unit"):
            read(f"a\n{cells}\n", layout=layout)
