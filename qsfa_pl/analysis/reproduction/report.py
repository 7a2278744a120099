"""Write a reproduction: one HTML page, with its tables as CSV and its figures as PNG."""

from pathlib import Path

from qsfa_pl import __version__
from qsfa_pl._files import atomic_write
from qsfa_pl.analysis.page import Page
from qsfa_pl.analysis.reproduction import findings, paper
from qsfa_pl.analysis.reproduction.figures import figures
from qsfa_pl.analysis.reproduction.plan import Record, size_name
from qsfa_pl.analysis.reproduction.run import Results
from qsfa_pl.datasets.export import write_csv

_SYMBOLS = "d", "|X|", "|Ẋ|", "|x|₁", "|ẋ|₁", "κ(X)", "κ(Ẋ)", "κt(X)", "κt(Ẋ)", "θ", "%t", "%"
PARAMETERS = dict(zip(paper.COLUMNS, _SYMBOLS, strict=True))
ACCURACIES = {
    "accuracy": "η = 0.1",
    "accuracy_vote": "vote",
    "accuracy_exact": "exact",
    "accuracy_t": "κt, η = 0.1",
    "accuracy_t_vote": "κt, vote",
    "accuracy_t_exact": "κt, exact",
    "accuracy_all_pairs": "all pairs, exact",
    "accuracy_knn": "classical SFA + kNN",
}


def describe_data(results: Results) -> str:
    """What ran, and whether it can be compared with the paper."""
    data = results.data
    size = f"{len(data.y):,} training and {len(data.y_test):,} test images"
    if not data.is_mnist:
        return f"{data.name}, not MNIST: {size}. The paper's figures do not apply."
    if set(paper.TABLE) <= set(results.plan.table):
        return f"MNIST: {size}."
    return f"MNIST: {size}. A quick run, at small sizes only."


def write_report(results: Results, folder: Path) -> Path:
    """Write all files into `folder`, and give the path of the page."""
    _write_tables(results, folder)
    page = Page("Kerenidis and Luongo's experiments, on the emulator")
    page.text(describe_data(results))
    page.text(f"qsfa-pl {__version__}, seed {results.seed}. {findings.ORIGIN}")
    for title, columns, note in (
        ("The paper's table", PARAMETERS, findings.TABLE),
        ("Accuracy in detail", ACCURACIES, findings.ACCURACY),
    ):
        page.text(title, "h2")
        page.text(note)
        page.table(table_rows(results, columns), ["PCA, degree", "", *columns.values()])
    page.text("Figures", "h2")
    for name, figure, caption in figures(results):
        with atomic_write(folder / f"{name}.png") as stream:
            stream.write(page.picture(figure, caption))
    sections = {"How each row ran": _remarks(results)}
    sections["What the paper leaves open"] = findings.CHOICES
    if results.data.is_mnist:
        sections["Where we differ from the paper"] = findings.differences(results)
    for title, entries in sections.items():
        page.text(title, "h2")
        page.table(entries)
    path = folder / "report.html"
    page.write(path)
    return path


def table_rows(results: Results, columns: dict[str, str]) -> list[list[str]]:
    """Each row of ours, and under it the paper's where there is one."""
    rows = []
    for record in results.table:
        ours = [_cell(key, record[key]) for key in columns]
        rows.append([f"{record['pca']}, {record['degree']}", "ours", *ours])
        if published := results.published(record):
            rows.append(["", "paper", *(str(published.get(key, "")) for key in columns)])
    return rows


def _cell(key: str, value: float) -> str:
    if key.startswith("accuracy"):
        return f"{value:.2f}"
    return f"{value:.0f}" if value >= 100 or key == "d" else f"{value:#.3g}"


def _remarks(results: Results) -> list[tuple[str, str]]:
    remarks = []
    for r in results.sizes:
        if r in results.table or not r["in_gap"]:
            text = f"Without κt: {r['method']}. With κt: {r['method_t']}."
            if not r["in_gap"]:
                text += " The threshold search found no gap."
            remarks.append((size_name(r), text))
    refused = [r for r in results.epsilons if r["refused"]]
    return remarks + [
        (f"ε = {r['epsilon']:g}, noise {r['noise']}", f"Not drawn: {r['refused']}") for r in refused
    ]


def _write_tables(results: Results, folder: Path) -> None:
    beside = [
        {"pca": r["pca"], "degree": r["degree"]}
        | {
            name: value
            for key in dict.fromkeys([*PARAMETERS, *ACCURACIES, "projection_ratio"])
            for name, value in ((key, r[key]), (f"paper_{key}", results.published(r).get(key)))
            if name == key or key in paper.PUBLISHED
        }
        for r in results.table
    ]
    shots = [
        {"pca": r["pca"], "degree": r["degree"], "shots": count, "accuracy": accuracy}
        for r in results.sizes
        for count, accuracy in r["shots"]
    ]
    tables: dict[str, list[Record]] = {
        "table": beside,
        "dimension": [{k: v for k, v in r.items() if k != "shots"} for r in results.sizes],
        "rows": results.rows,
        "shots": shots,
        "epsilon": results.epsilons,
    }
    for name, records in tables.items():
        write_csv(folder / f"{name}.csv", records[0], ([r[k] for k in records[0]] for r in records))
