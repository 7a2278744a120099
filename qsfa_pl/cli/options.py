"""The options that several commands share. An option left out keeps the model's default."""

import difflib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from qsfa_pl.backends.profiles import find_profile, is_path
from qsfa_pl.cli import checks
from qsfa_pl.cli.checks import DATA_SETS, one_of
from qsfa_pl.cli.declaring import flags_of, option
from qsfa_pl.cli.destinations import JOURNAL, RECORD, REPORT

# The headings of the help. A plain `option` is listed among the common ones.
_reading = partial(option, heading="How to read the data")
_learning = partial(option, heading="What to learn")
_circuit = partial(option, heading="The circuits that find the slow features")
_direct = partial(option, heading="The direct classifier, with --mode direct")
_emulator = partial(option, heading="The emulator")
_labelling = partial(option, heading="How to classify")
_paid = partial(option, heading="Paid devices")

Int = int | None
Float = float | None
Str = str | None
Switch = bool | None
Names = list[str] | None
File = Path | None

DataName = Annotated[
    str,
    Argument(metavar="DATA", help="digits, iris, wine, mnist, or a text table, xlsx, npz or IDX."),
]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file from `qsfa fit`.")]
NewRows = Annotated[
    list[Path], Argument(metavar="FILE...", help="Tables, or PNG or JPEG pictures of a digit.")
]

AS_JSON = option("Print the result as JSON.", "--json", default=False)
VERBOSE = option("Print the settings and all steps.", "--verbose", "-v", default=False)
DRY_RUN = _paid("Print the cost, and run no circuit.", default=False)
LIMIT = option("Take only the first N rows to classify.", min=1)
REPORT_FILE = option("Write plots to this HTML file.", writes=REPORT)
RECORD_FILE = _labelling(
    "Write each circuit's counts, with the device, seed and versions, to this JSON file.",
    writes=RECORD,
)
LEVELS = _reading(
    "The pixel values of paper and of full ink in the training images, such as 255,0. "
    "Default: as the fit recorded them.",
    metavar="PAPER,INK",
    parse=checks.parse_levels,
)

# What stands for a parameter's None on the command line, such as no PCA or exact probabilities.
_FOR_NONE = {"n_pca": 0, "shots": 0, "sfa_shots": 0, "priors": "none"}


class Group:
    """A dataclass of options, in which one that was left out is None."""

    def given(self) -> dict[str, Any]:
        """Those that the user set."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {name: None if v == _FOR_NONE.get(name) else v for name, v in given.items()}

    @classmethod
    def flag(cls, name: str) -> str:
        """The option that sets a field."""
        return flags_of(name, getattr(cls, name))[0]


class Parameters(Group):
    """Options whose names are an estimator's parameters."""

    def __post_init__(self) -> None:
        """Refuse a bad value under its option's name, before the slow imports."""
        from qsfa_pl.estimators.parameters import check_values

        for name, value in self.given().items():
            try:
                if name != "mode":  # "direct" chooses an estimator, and is no parameter
                    check_values({name: value})
            except ValueError as error:
                message = str(error).replace(name, self.flag(name), 1)
                raise ValueError(message.replace(", or None", "")) from error
            if name in ("device", "sfa_device") and not is_path(value):
                find_profile(value)

    def require_plugin(self) -> None:
        """Refuse a ``device`` whose plugin is missing."""
        if (device := self.given().get("device")) and not is_path(device):
            find_profile(device).require_installed()


@dataclass
class TableOptions(Group):
    """Arguments that `read_table` and `read_series` both take."""

    encoding: Str = _reading(
        "The text's encoding, if it is not UTF-8.", parse=checks.parse_encoding
    )
    decimal: Str = _reading(
        "The decimal mark, '.' or ',', if the numbers leave it open.", parse=one_of(".", ",")
    )
    sheet: Str = _reading("The worksheet to read from an xlsx file.")
    header: Switch = _reading("Whether the first row names the columns.", "--header/--no-header")
    ignore: Names = _reading("Leave it out. May be repeated.", metavar="COLUMN")


@dataclass
class FileOptions(TableOptions):
    """Arguments of `read_table`, whose rows may be images."""

    image_shape: tuple[int, int] | None = _reading(
        "Read each row as an image of this size. Square images are recognised unasked.",
        metavar="HxW",
        parse=checks.parse_shape,
    )
    transpose: Switch = _reading(
        "Exchange each image's rows and columns. Default: only for EMNIST.",
        "--transpose/--no-transpose",
    )


@dataclass
class DataOptions(Group):
    """Where the labels and the categories of the training data are."""

    data: File = _reading("A folder of IDX files, or mnist.npz, to use instead of MNIST.")
    label: Str = option("The column of the file that holds the classes.", metavar="COLUMN")
    labels: File = _reading("The file of labels for an IDX FILE of images.")
    keep: Names = _reading(
        "Keep it, though it looks like an ID. May be repeated.", metavar="COLUMN"
    )
    match_case: Switch = _reading("Keep apart labels and categories such as Oak and oak.")
    one_hot: Switch = _reading("Treat every column of text as categories.")
    categorical: Names = _reading(
        "Treat this column as categories. May be repeated.", "--category", metavar="COLUMN"
    )


def require_source(name: str, data: DataOptions, file: FileOptions) -> None:
    """Refuse data that does not exist, and options that do not apply to it."""
    if name not in DATA_SETS and not Path(name).expanduser().exists():
        close = difflib.get_close_matches(Path(name).stem.lower(), DATA_SETS, n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise ValueError(
            f"There is no file {name}, and no built-in data set of that name.{hint} The built-in "
            f"ones are {', '.join(DATA_SETS)}."
        )
    if name not in DATA_SETS and Path(name).expanduser().is_dir():
        raise ValueError(
            f"{name} is a folder. Name a file in it or, for a set of IDX files like MNIST's, give "
            f"mnist --data {name}."
        )
    if checks.is_model(name):
        raise ValueError(
            f"{name} is a saved model, not data. Use it with: qsfa predict {name} FILE."
        )
    if data.data is not None and name != "mnist":
        raise ValueError("--data names the folder of an IDX set. Use it with: mnist --data DIR.")
    if name in DATA_SETS and (data.given().keys() - {"data"} or file.given()):
        raise ValueError(
            f"Options for reading a file do not apply to {name}. For a file, use ./{name}."
        )


@dataclass
class ModelOptions(Parameters):
    """A preset, and the parameters that decide what a classifier learns."""

    preset: Str = option(
        "A named choice of settings: paper, the default for digits and mnist; best, for "
        "accuracy; lean, for few QRAM queries; or small, for the smallest circuits on images.",
        parse=one_of("small", "lean", "paper", "best"),
    )
    n_pca: Int = option("Keep this many principal components; 0 for no PCA.", "--pca", min=0)
    standardize: Switch = _learning(
        "Scale the columns to equal variance before PCA. Default: if their units are unlike.",
        "--standardize/--no-standardize",
    )
    degree: Int = option("Use products of the columns up to this degree.")
    expansion: Str = _direct(
        "Where the products of the columns are formed: classical (default), or "
        "tensor, inside the circuit."
    )
    depth: Int = _direct(
        "The odd degree of the polynomial that inverts the data. Default: chosen on held-out rows."
    )
    angle_bits: Int = _circuit(
        "Round the stored rotation angles to this many bits, as a table lookup would. "
        "Default: exact angles."
    )
    n_components: Int = _learning(
        "The number of slow features. Default: one fewer than the classes.", "--components"
    )
    pair_weights: Str = _learning(
        "How much each class's pairs of rows count: equal as in the paper, or class as "
        "in Fisher's discriminant. Default: class, unless a rule is named."
    )
    weighting: Str = _learning(
        "none, or slowness to give slower features more weight. Default: "
        "slowness, unless a rule is named."
    )
    shrinkage: Float = _learning(
        "Regularise the covariances by mixing in this share of white noise. "
        "Default: up to 0.1 for few rows, unless a rule is named."
    )
    epsilon: Float = _circuit("The error allowed in each polynomial. Default: 1e-5.")
    max_error: Float = _circuit(
        "The error allowed in the whole slow-feature map, instead of --epsilon."
    )
    construction: Str = _circuit(
        "The circuit for QSFA: nested (default) as in the paper; polar, with far fewer "
        "queries; or, for classes, stack, with the fewest."
    )
    theta: Float = _circuit("The threshold of slowness. Default: found by binary search.")
    delta: Float = _circuit("The relative width of the step at that threshold.")
    kappa_t: Float = _circuit("The largest condition number, or share of singular values, to keep.")
    n_derivatives: int | Str = _learning(
        "Pairs of rows to sample from each class: a number, or paper. Default: all pairs.",
        "--derivatives",
        parse=checks.parse_count_or_word,
    )
    encoding: Str = _circuit(
        "What the QRAM stores: the data's triangular factor (default), or its rows as "
        "in the paper.",
        "--block-encoding",
        metavar="triangular|rows",
    )
    mu: Str = _circuit(
        "How block encodings are normalised: frobenius (default), or best for the smallest factor."
    )
    compact: Switch = _learning(
        "Load a summary of each class with the same distances (default), or all its rows.",
        "--compact/--no-compact",
    )
    sfa_device: Str = _circuit("The device that finds the slow features. Default: qsfa.emulator.")
    sfa_shots: Int = _circuit(
        "Shots for each circuit on that device. Default: exact probabilities."
    )
    polynomials: Str = _emulator(
        "Whether the emulator applies the exact polynomials or their ideal targets: "
        "auto, exact or ideal."
    )
    noise: Float = _emulator("An error that the emulator adds to the singular values.")
    dtype: Str = _emulator("The emulator's precision: float64 (default) or float32.")


@dataclass
class DeviceOptions(Parameters):
    """The parameters that decide how a classifier labels rows."""

    mode: Str = option(
        "extracted (default) measures the slow features once; coherent applies QSFA "
        "inside every circuit; direct is least squares, not QSFA plus QFD.",
        parse=one_of("extracted", "coherent", "direct"),
    )
    device: Str = option(
        "The device that runs the circuits; see `qsfa devices`. A machine and error "
        "mitigation may follow, as in ibm.fake:kingston+readout. Default: qsfa.emulator."
    )
    shots: Int = option("Shots for each circuit. Default, or 0: exact probabilities.", min=0)
    eta: Float = _labelling("The error allowed in each distance, instead of --shots.")
    estimation: Str = _labelling(
        "How distances are measured: sampling (default), or amplitude estimation.",
        metavar="sampling|amplitude",
    )
    adaptive: Switch = _labelling(
        "Stop taking shots once a row's class is clear.", "--adaptive/--no-adaptive"
    )
    amplify: Switch = _direct(
        "Use amplitude amplification. Default: unless the device is noisy.",
        "--amplify/--no-amplify",
    )
    n_votes: Int = _labelling("Label each row by the majority of this many runs.", "--votes")
    rule: Str = _labelling(
        "How a class is chosen: frobenius as in the paper, distance or centroid. Default: "
        "auto, which is centroid with Fisher's options, or frobenius under --preset paper."
    )
    priors: checks.Priors | None = _labelling(
        "How likely each class is: none, empirical, or weights such as "
        "cat=0.9,dog=0.1. Default: empirical, unless a rule is named.",
        parse=checks.parse_priors,
    )
    random_state: Int = option("The seed of everything random. Default: 0.", "--seed", min=0)
    max_cost: Float = _paid("The US dollars that a paid device may spend.")
    journal: File = _paid("The file that records paid tasks for resuming.", writes=JOURNAL)


@dataclass
class SeriesFileOptions(TableOptions):
    """Arguments of `read_series`, and a time step for files that lack one."""

    columns: Names = _reading(
        "The variables to use, as names, numbers from 1, ranges or patterns, such as "
        "phi,psi or 1-22,42-52 or 'dist*'. Default: all but times, run numbers and biases.",
        metavar="LIST",
    )
    time: Str = _reading("The column of times or dates, or none. Default: found.", metavar="COLUMN")
    step: tuple[float, Str] | None = _reading(
        "The time between two rows, such as 2ps, if the file does not give it.",
        parse=checks.parse_duration,
    )
    day_first: Switch = _reading(
        "How to read a date such as 01/02/2024.", "--day-first/--month-first"
    )
    transpose: Switch = _reading("In a file with more columns than rows, rows are variables.")

    def given(self) -> dict[str, Any]:
        """The arguments of `read_series` that the user set."""
        options = super().given()
        options.pop("step", None)
        return options | {"time": False} if self.time == "none" else options


@dataclass
class TemporalOptions(Parameters):
    """The parameters of `TemporalQSFA`."""

    n_components: Int = option("The number of slow features. Default: 2.", "--components", min=1)
    lag: Int = option("Measure slowness between rows this far apart. Default: 1.", min=1)
    delays: Int = option("Stack this many consecutive rows into one. Default: 1.", min=1)
    degree: Int = ModelOptions.degree
    n_pca: Int = ModelOptions.n_pca
    gaps: Str = _reading(
        "Refuse missing values and words such as Bad (default), or cut the series there.",
        metavar="raise|split",
        parse=one_of("raise", "split"),
    )
    periodic: Names = _reading(
        "Angles, to use as their sine and cosine, such as phi,psi or 'chi*'. Another "
        "period follows the name, as in x=4.2 or x=none. PLUMED's files state their own.",
        metavar="LIST",
    )
    device: Str = DeviceOptions.device
    shots: Int = DeviceOptions.shots
    random_state: Int = DeviceOptions.random_state
    construction: Str = ModelOptions.construction
    epsilon: Float = ModelOptions.epsilon
    theta: Float = ModelOptions.theta
    delta: Float = ModelOptions.delta
    kappa_t: Float = ModelOptions.kappa_t
    max_cost: Float = DeviceOptions.max_cost
    journal: File = DeviceOptions.journal


def flag_of(parameter: str) -> str:
    """The option that sets an estimator's parameter; empty if there is none."""
    groups = [group for group in (ModelOptions, DeviceOptions) if hasattr(group, parameter)]
    return groups[0].flag(parameter).split("/")[0] if groups else ""
