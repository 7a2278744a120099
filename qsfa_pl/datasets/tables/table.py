"""One reader for every kind of table that users bring."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from math import isqrt, prod
from pathlib import Path
from zipfile import ZipFile

from qsfa_pl._files import StrPath
from qsfa_pl.datasets import guards
from qsfa_pl.datasets.idx import EMNIST_SHAPE, is_emnist, is_idx
from qsfa_pl.datasets.tables.arrays import read_idx_table, read_npz_table
from qsfa_pl.datasets.tables.body import Body, Form
from qsfa_pl.datasets.tables.columns import Columns, Layout, Table
from qsfa_pl.datasets.tables.text import read_delimited
from qsfa_pl.datasets.tables.workbook import read_workbook
from qsfa_pl.errors import DataError
from qsfa_pl.linalg.images import guess_shape

_FOR_CELLS = ("decimal", "header", "ignore", "keep", "one_hot", "category")
_OPTIONS = {
    "text": ("encoding", *_FOR_CELLS),
    "xlsx": ("sheet", *_FOR_CELLS),
    "npz": ("ignore",),
    "IDX": ("labels",),
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x93NUMPY": "a single NumPy array. Save it with numpy.savez(path, X=X, y=y)",
    b"\x89PNG": "a picture, not a table",
    b"\xff\xd8\xff": "a picture, not a table",
    b"%PDF": "a PDF, not a table. Export the table as CSV",
}


def read_table(
    path: StrPath,
    label: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    labels_path: StrPath | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    ignore: Sequence[str] = (),
    keep: Sequence[str] = (),
    match_case: bool = False,
    one_hot: bool = False,
    categorical: Sequence[str] = (),
    layout: Layout | None = None,
    image_shape: tuple[int, int] | None = None,
    transpose: bool | None = None,
) -> Table:
    """Read a CSV, TSV, xlsx, npz or IDX file. Its contents, not its name, tell which it is.

    Parameters
    ----------
    path : path
    label : str, optional
        The labels' column (its name, or its number from 1) or npz array. For IDX, any
        name asks for the labels file that lies beside `path` under MNIST's naming. Without `label`
        or `labels_path`, no labels are read.
    columns : sequence of str, optional
        Read only these features, in this order, whatever their case, spacing and order in the file.
        An npz or IDX file has no names, so it must have just as many features.
    labels_path : path, optional
        The IDX file with the labels of IDX images.
    encoding : str, optional
        The encoding of a text file with no byte-order mark, such as ``"cp1252"``. Default: UTF-8.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it open.
    sheet : str or int, optional
        The worksheet's name, or its number from 1, where several hold a table.
    header : bool, optional
        Whether the table's first row names the columns, where its contents leave that open.
    ignore : sequence of str, optional
        Columns or npz arrays to leave out, such as remarks.
    keep : sequence of str, optional
        Columns that are features although they look like IDs. Where labels are read, any other
        such column is left out.
    match_case : bool, default=False
        Keep apart labels, and categories, that differ only in case, spacing or a final full stop.
    one_hot : bool, default=False
        Encode every column of text as one column of 0 and 1 for each of its values.
    categorical : sequence of str, optional
        Columns to encode so whatever they hold, such as categories coded as numbers.
    layout : dict, optional
        The `Table.layout` of the training file: read the same features, with the same categories.
        The label's column and the ignored ones may be present or not.
    image_shape : (int, int), optional
        Height and width of the images, as stored. By default, square images are recognised.
    transpose : bool, optional
        Exchange each image's rows and columns. By default this is done, with a warning, for files
        that go by EMNIST's name.

    Returns
    -------
    Table

    Raises
    ------
    DataError
        If the file is missing, damaged, ambiguous or over a limit, a cell is bad, or an option
        does not apply to this kind of file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "agents.csv")
    ...     _ = path.write_text("Height;Code\\n1,83;007\\n1,7;7\\n")
    ...     table = read_table(path, "code")
    >>> table.X.tolist(), table.y.tolist()
    ([[1.83], [1.7]], ['007', '7'])
    """
    if columns is not None and (isinstance(columns, str) or len(columns) == 0):
        raise DataError(f"columns must be a list of at least one name: got {columns!r}.")
    if layout is not None and (columns is not None or one_hot or categorical):
        raise DataError("layout fixes the columns. Leave out columns, one_hot and categorical.")
    file = Path(path).expanduser()
    kind = find_kind(file)
    label = None if label is None else str(label)
    names = layout["names"] if layout else as_names(columns) or None
    ignore, keep, categorical = as_names(ignore), as_names(keep), as_names(categorical)
    # What may be a column's number need not be in the header.
    wanted = [n for n in (*as_names(label), *ignore, *categorical, *keep) if not n.isdecimal()]
    form = Form(encoding, decimal, sheet, header, [*(names or []), *wanted])
    chosen = {"ignore": ignore, "keep": keep, "category": categorical}
    require_apt(file, kind, form, labels=labels_path, one_hot=one_hot, **chosen)
    if kind == "npz":
        table = read_npz_table(file, label, ignore, match_case)
    elif kind == "IDX":
        table = read_idx_table(file, label, labels_path)
    else:
        body = read_body(file, kind, form)
        reader = Columns(body, label, names, ignore, keep, categorical, one_hot, match_case, layout)
        table = reader.read()
    if table.layout is None:  # arrays have no names, so only their width can be checked
        width = table.X.shape[1]
        needed = len(names) if names else width
        if layout is not None:
            needed = sum(1 if c is None else len(c) for c in layout["categories"])
        if needed != width:
            raise DataError(f"{file} has {width:,} features, but {needed:,} are needed.")
    return _as_images(table, file, image_shape, transpose)


def as_names(names: str | Sequence[str] | None) -> list[str]:
    """One name, several or none, as a list."""
    return [names] if isinstance(names, str) else [] if names is None else list(map(str, names))


def require_apt(file: Path, kind: str, form: Form, **others: object) -> None:
    """Refuse those options of `form`, and of the `others` that are set, that `kind` lacks."""
    if form.decimal not in (None, ".", ","):
        raise DataError(f"--decimal must be '.' or ',': got {form.decimal!r}.")
    given = [name for name, value in vars(form).items() if value is not None and name != "wanted"]
    for name in [*given, *filter(others.get, others)]:
        if name not in _OPTIONS.get(kind, ()):
            flag = "--" + name.replace("_", "-")
            raise DataError(f"{flag} does not apply to {kind} files like {file}. Leave it out.")


def read_body(file: Path, kind: str, form: Form) -> Body:
    """The rows of a text table or a workbook."""
    return read_delimited(file, form) if kind == "text" else read_workbook(file, form)


def _as_images(
    table: Table, file: Path, shape: tuple[int, int] | None, transpose: bool | None
) -> Table:
    """`table` with the shape of its images, if it holds any, and with them upright."""
    n_rows, n = table.X.shape
    if shape is not None and (len(shape) != 2 or min(shape) < 1 or prod(shape) != n):
        raise DataError(
            f"{file} has {n:,} features, which are not images of the shape {shape}. Check "
            "--image-shape, and leave out other columns with --ignore."
        )
    if transpose is None and is_emnist(file) and n == prod(EMNIST_SHAPE):
        transpose = True
        warnings.warn(
            f"{file} has EMNIST's name, so its images are transposed to stand upright. Confirm "
            "that with --transpose, or prevent it with --no-transpose.",
            stacklevel=3,
        )
    shape = shape or table.image_shape or guess_shape(table.X)
    if not transpose:
        return replace(table, image_shape=shape)
    height, width = shape or (isqrt(n), isqrt(n))
    if height * width != n:
        raise DataError(f"--transpose needs the shape of the images in {file}. Give --image-shape.")
    X = table.X.reshape(n_rows, height, width).swapaxes(1, 2).reshape(n_rows, n)
    return replace(table, X=X, image_shape=(width, height))


def find_kind(path: Path) -> str:
    """The format of a table, from its first bytes."""
    with guards.open_binary(path) as stream:
        if not path.is_file():
            raise DataError(f"{path} is a pipe or a device. Save the table to a file first.")
        head = (contents := guards.unpacked(stream)).read(8)
        is_archive = head.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        is_other = is_archive or head.startswith((guards.GZIP_MAGIC, *_OTHER_FORMATS))
        if is_other and contents is not stream:
            raise DataError(f"{path} is gzipped, and is not IDX or text. Unpack it first.")
        if is_archive:
            parts = ZipFile(stream).namelist()
            if "[Content_Types].xml" in parts:
                return "xlsx"
            if all(part.endswith(".npy") for part in parts):
                return "npz"
            raise DataError(
                f"{path} is an archive, but neither xlsx nor npz. Unpack it, or save the table as "
                "xlsx or CSV."
            )
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise DataError(f"{path} is {what}.")
    return "IDX" if is_idx(head) else "text"
