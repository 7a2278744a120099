"""Write a reproduction: one HTML page, with its tables as CSV and its figures as PNG."""

from collections.abc import Iterator
from pathlib import Path

from qsfa_pl import __version__
from qsfa_pl._files import atomic_write
from qsfa_pl.analysis.page import Page
from qsfa_pl.analysis.reproduction import paper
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

Compared = list[tuple[Record, dict[str, float]]]
"""Our records, each with the paper's row of the same size."""

# Two standard errors of an accuracy near 97% on 10,000 images, in points.
_ACCURACY_NOISE = 0.35
# The paper prints two or three digits of a condition number, from its own sample of pairs.
_KAPPA_NOISE = 0.15
_KAPPAS = {"kappa_X": "κ(X)", "kappa_Xdot": "κ(Ẋ)", "kappa_t_X": "κt(X)", "kappa_t_Xdot": "κt(Ẋ)"}

# The report's fixed words hold no measured figure: those are in its tables.
_ORIGIN = (
    "QSFA and QFD accuracies come from the estimators' circuits on qsfa.emulator, which is "
    "classical linear algebra: no gate ran, and no quantum hardware. PCA, expansion and "
    "standardisation, the norms and condition numbers, and SFA with kNN are classical."
)
_TABLE = (
    "10,000 pairs a class, ε = 1e-5, δ = 0.054, η = 0.1, and singular values of X off by 1e-7 of "
    "the largest. |X| is the Frobenius norm and |x|₁ the largest l1 norm of a row, both for "
    "spectral norm 1. κt keeps 99.5% of the singular values. % and %t are the test accuracy "
    "without and with κt."
)
_ACCURACY = (
    "η = 0.1 is 185 shots for each class. The vote is the majority of 10 such runs. Exact means "
    "exact probabilities. All pairs is this package's default: no sample of pairs, and no noise."
)
_CHOICES = [
    (
        "η",
        "The paper gives O(1/η²) shots and no constant. We take Hoeffding's bound for 95%, which "
        "is 185 shots at η = 0.1, and really draw them.",
    ),
    (
        "Noise",
        "The paper's truncated Gaussian has unit variance and no stated cut. Ours has the width "
        "ε/κ = 1e-7 times the largest singular value of X, and is cut at one standard deviation.",
    ),
    (
        "θ",
        "Ours is found by binary search on success probabilities, and is a singular value of Ż, "
        "with each matrix divided by the root of its length. Any θ in the gap does as well.",
    ),
    ("κt", "Our whitening removes the cut directions of X. Nothing is cut from Ẋ."),
    (
        "Mode",
        "The slow features are extracted by tomography with exact probabilities, and QFD then "
        "runs with shots. The figure against ε has the coherent circuits too.",
    ),
    ("kNN", "The paper gives no k. We take scikit-learn's default, 5, and tune nothing."),
]
# These hold for any run. `differences` adds those that depend on the results.
_DIFFERENCES = [
    ("θ", "The paper does not state the scale of its θ, so the two cannot be compared."),
    (
        "Running time",
        "Theorem 3 has no condition number in its projection term, but the encoding of Ż carries "
        "the whitening's. qsfa resources counts what the circuits make.",
    ),
]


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
    page.text(f"qsfa-pl {__version__}, seed {results.seed}. {_ORIGIN}")
    for title, columns, note in (
        ("The paper's table", PARAMETERS, _TABLE),
        ("Accuracy in detail", ACCURACIES, _ACCURACY),
    ):
        page.text(title, "h2")
        page.text(note)
        page.table(table_rows(results, columns), ["PCA, degree", "", *columns.values()])
    page.text("Figures", "h2")
    for name, figure, caption in figures(results):
        with atomic_write(folder / f"{name}.png") as stream:
            stream.write(page.picture(figure, caption))
    sections = {"How each row ran": _remarks(results), "What the paper leaves open": _CHOICES}
    if results.data.is_mnist:
        sections["Where we differ from the paper"] = differences(results)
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


def differences(results: Results) -> list[tuple[str, str]]:
    """A subject and a text for each difference from the paper, in the rows that this run has."""
    rows = [(ours, theirs) for ours in results.table if (theirs := results.published(ours))]
    return [*_sizes(rows), *_accuracies(rows), *_norms(rows), *_kappas(rows), *_DIFFERENCES]


def _sizes(rows: Compared) -> Iterator[tuple[str, str]]:
    for ours, theirs in rows:
        size = size_name(ours)
        if ours["d"] != theirs["d"]:
            yield "d", f"The paper prints {theirs['d']} at {size}. We count {ours['d']:,}."
        if "projection_ratio" in theirs:
            yield (
                "Projection ratio",
                f"{ours['projection_ratio']:.1f} at {size}, against the paper's "
                f"{theirs['projection_ratio']}. Whitened data has the same variance in every "
                "direction, so the ratio is √(d / 9) for nine slow features.",
            )


def _accuracies(rows: Compared) -> Iterator[tuple[str, str]]:
    for key, subject in (("accuracy", "%"), ("accuracy_t", "%t")):
        apart = [
            f"{ours[key]:.2f} against the paper's {theirs[key]} at {size_name(ours)}"
            for ours, theirs in rows
            if abs(ours[key] - theirs[key]) > _ACCURACY_NOISE
        ]
        if apart:
            yield subject, f"Ours is {'; '.join(apart)}. That is more than sampling explains."


def _norms(rows: Compared) -> Iterator[tuple[str, str]]:
    too_large = [
        size_name(ours)
        for ours, theirs in rows
        if max(theirs["frobenius_X"], theirs["frobenius_Xdot"]) ** 2 > ours["d"]
    ]
    if too_large:
        yield (
            "|X|, |Ẋ|",
            "A matrix of spectral norm 1 has a Frobenius norm of at most √d. The paper exceeds "
            f"that at {'; '.join(too_large)}, so it cannot follow the scaling that it states.",
        )
    if rows:
        better = sum(ours["frobenius_X"] < ours["mu_half_X"] for ours, _ in rows)
        yield (
            "μ",
            "The paper takes the largest l1 norm of a row, which is valid for a symmetric matrix. "
            "With the columns counted too, the Frobenius norm of X is the better μ in "
            f"{better} of the {len(rows)} row(s) that we compare.",
        )


def _kappas(rows: Compared) -> Iterator[tuple[str, str]]:
    for key, subject in _KAPPAS.items():
        ratios = [(ours[key] / theirs[key], ours) for ours, theirs in rows]
        apart = [f"{r:.2f} at {size_name(ours)}" for r, ours in ratios if abs(r - 1) > _KAPPA_NOISE]
        if apart:
            yield subject, f"Ours over the paper's is {'; '.join(apart)}."
