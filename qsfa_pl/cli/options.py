"""Groups of options that several commands share. An option left out keeps the model's default."""

import codecs
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qsfa_pl.cli.destinations import JOURNAL, RECORD, REPORT
from qsfa_pl.cli.groups import Group, field_flag
from qsfa_pl.cli.help import COMMON
from qsfa_pl.cli.priors import parse_priors

# Options that the help lists under another heading than their group's.
_common = partial(Option, rich_help_panel=COMMON)
_circuit = partial(Option, rich_help_panel="The circuits that find the slow features")
_direct = partial(Option, rich_help_panel="The direct classifier, with --mode direct")
_emulator = partial(Option, rich_help_panel="The emulator")
_paid = partial(Option, rich_help_panel="Paid devices")

Int = int | None
Float = float | None
Str = str | None
Switch = bool | None
Names = list[str] | None
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Print the settings and all steps.")]
DryRun = Annotated[bool, _paid("--dry-run", help="Print the cost, and run no circuit.")]
DataName = Annotated[
    str,
    Argument(metavar="DATA", help="digits, iris, wine, mnist, or a text table, xlsx, npz or IDX."),
]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file from `qsfa fit`.")]
NewRows = Annotated[
    list[Path], Argument(metavar="FILE...", help="Tables, or PNG or JPEG pictures of a digit.")
]
Report = Annotated[
    Path | None, _common(metavar="PATH", help="Write plots to this HTML file."), REPORT
]
Record = Annotated[
    Path | None,
    Option(
        metavar="PATH",
        help="Write each circuit's counts, with the device, seed and versions, to this JSON file.",
        rich_help_panel="How to classify",
    ),
    RECORD,
]
Limit = Annotated[Int, Option(metavar="N", min=1, help="Take only the first N rows to classify.")]
MnistFolder = Annotated[
    Path | None, Option(help="A folder of IDX files, or mnist.npz, to use instead of MNIST.")
]
Levels = Annotated[
    Str,
    Option(
        rich_help_panel="How to read the data",
        metavar="PAPER,INK",
        help="The pixel values of paper and of full ink in the training images, such as 255,0. "
        "Default: as the fit recorded them.",
    ),
]

Pca = Annotated[
    Int, _common("--pca", min=0, help="Keep this many principal components; 0 for no PCA.")
]
Degree = Annotated[Int, _common(help="Use products of the columns up to this degree.")]
Device = Annotated[
    Str,
    _common(
        help="The device that runs the circuits; see `qsfa devices`. A machine and error "
        "mitigation may follow, as in ibm.fake:kingston+readout. Default: qsfa.emulator."
    ),
]
Shots = Annotated[
    Int, _common(min=0, help="Shots for each circuit. Default, or 0: exact probabilities.")
]
Seed = Annotated[Int, _common("--seed", min=0, help="The seed of everything random. Default: 0.")]
Construction = Annotated[
    Str,
    _circuit(
        help="The circuit for QSFA: nested (default) as in the paper; polar, with far fewer "
        "queries; or, for classes, stack, with the fewest."
    ),
]
Epsilon = Annotated[Float, _circuit(help="The error allowed in each polynomial. Default: 1e-5.")]
Theta = Annotated[
    Float, _circuit(help="The threshold of slowness. Default: found by binary search.")
]
Delta = Annotated[Float, _circuit(help="The relative width of the step at that threshold.")]
KappaT = Annotated[
    Float, _circuit(help="The largest condition number, or share of singular values, to keep.")
]
MaxCost = Annotated[Float, _paid(metavar="X", help="The US dollars that a paid device may spend.")]
Journal = Annotated[
    Path | None, _paid(help="The file that records paid tasks for resuming."), JOURNAL
]


@dataclass
class TableOptions(Group):
    """How to read the data."""

    encoding: Annotated[Str, Option(help="The text's encoding, if it is not UTF-8.")] = None
    decimal: Annotated[
        Str, Option(help="The decimal mark, '.' or ',', if the numbers leave it open.")
    ] = None
    sheet: Annotated[Str, Option(help="The worksheet to read from an xlsx file.")] = None
    header: Annotated[
        Switch, Option("--header/--no-header", help="Whether the first row names the columns.")
    ] = None
    ignore: Annotated[Names, Option(metavar="COLUMN", help="Leave it out. May be repeated.")] = None

    def check(self) -> None:
        """Refuse a bad value before the slow imports."""
        self.given()
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"--encoding must be a text encoding such as cp1252, not {self.encoding!r}."
            ) from None


@dataclass
class FileOptions(TableOptions):
    """How to read the data.

    Its rows may be images.
    """

    image_shape: Annotated[
        Str,
        Option(
            metavar="HxW",
            help="Read each row as an image of this size. Square images are recognised unasked.",
        ),
    ] = None
    transpose: Annotated[
        Switch,
        Option(
            "--transpose/--no-transpose",
            help="Exchange each image's rows and columns. Default: only for EMNIST.",
        ),
    ] = None

    def given(self) -> dict[str, Any]:
        """The arguments of `read_table` that the user set."""
        options = super().given()
        if self.image_shape is not None:
            if not (sides := re.fullmatch(r"([1-9]\d*)[x,]([1-9]\d*)", self.image_shape.lower())):
                raise ValueError(f"--image-shape must be like 28x28, not {self.image_shape!r}.")
            options["image_shape"] = int(sides[1]), int(sides[2])
        return options


@dataclass
class DataOptions:
    """How to read the data.

    These options say where the labels and the categories are.
    """

    data: MnistFolder = None
    label: Annotated[
        Str, _common(metavar="COLUMN", help="The column of the file that holds the classes.")
    ] = None
    labels: Annotated[Path | None, Option(help="The file of labels for an IDX FILE of images.")] = (
        None
    )
    keep: Annotated[
        Names,
        Option(metavar="COLUMN", help="Keep it, though it looks like an ID. May be repeated."),
    ] = None
    match_case: Annotated[
        Switch,
        Option("--match-case", help="Keep apart labels and categories such as Oak and oak."),
    ] = None
    one_hot: Annotated[
        Switch, Option("--one-hot", help="Treat every column of text as categories.")
    ] = None
    categorical: Annotated[
        Names,
        Option(
            "--category", metavar="COLUMN", help="Treat this column as categories. May be repeated."
        ),
    ] = None


@dataclass
class ModelOptions(Group):
    """What to learn."""

    preset: Annotated[
        Str,
        _common(
            help="A named choice of settings: paper, the default for digits and mnist; best, for "
            "accuracy; lean, for few QRAM queries; or small, for the smallest circuits on images."
        ),
    ] = None
    n_pca: Pca = None
    standardize: Annotated[
        Switch,
        Option(
            "--standardize/--no-standardize",
            help="Scale the columns to equal variance before PCA. Default: if their units are "
            "unlike.",
        ),
    ] = None
    degree: Degree = None
    expansion: Annotated[
        Str,
        _direct(
            help="Where the products of the columns are formed: classical (default), or "
            "tensor, inside the circuit."
        ),
    ] = None
    depth: Annotated[
        Int,
        _direct(
            help="The odd degree of the polynomial that inverts the data. "
            "Default: chosen on held-out rows."
        ),
    ] = None
    angle_bits: Annotated[
        Int,
        _circuit(
            help="Round the stored rotation angles to this many bits, as a table lookup would. "
            "Default: exact angles."
        ),
    ] = None
    n_components: Annotated[
        Int,
        Option(
            "--components", help="The number of slow features. Default: one fewer than the classes."
        ),
    ] = None
    pair_weights: Annotated[
        Str,
        Option(
            help="How much each class's pairs of rows count: equal as in the paper, or class as "
            "in Fisher's discriminant. Default: class, unless a rule is named."
        ),
    ] = None
    weighting: Annotated[
        Str,
        Option(
            help="none, or slowness to give slower features more weight. Default: "
            "slowness, unless a rule is named."
        ),
    ] = None
    shrinkage: Annotated[
        Float,
        Option(
            help="Regularise the covariances by mixing in this share of white noise. "
            "Default: up to 0.1 for few rows, unless a rule is named."
        ),
    ] = None
    epsilon: Epsilon = None
    max_error: Annotated[
        Float,
        _circuit(help="The error allowed in the whole slow-feature map, instead of --epsilon."),
    ] = None
    construction: Construction = None
    theta: Theta = None
    delta: Delta = None
    kappa_t: KappaT = None
    n_derivatives: Annotated[
        Str,
        Option(
            "--derivatives",
            help="Pairs of rows to sample from each class: a number, or paper. Default: all pairs.",
        ),
    ] = None
    encoding: Annotated[
        Str,
        _circuit(
            "--block-encoding",
            metavar="triangular|rows",
            help="What the QRAM stores: the data's triangular factor (default), or its rows as "
            "in the paper.",
        ),
    ] = None
    mu: Annotated[
        Str,
        _circuit(
            help="How block encodings are normalised: frobenius (default), or best for the "
            "smallest factor."
        ),
    ] = None
    compact: Annotated[
        Switch,
        Option(
            "--compact/--no-compact",
            help="Load a summary of each class with the same distances (default), or all its rows.",
        ),
    ] = None
    sfa_device: Annotated[
        Str, _circuit(help="The device that finds the slow features. Default: qsfa.emulator.")
    ] = None
    sfa_shots: Annotated[
        Int, _circuit(help="Shots for each circuit on that device. Default: exact probabilities.")
    ] = None
    polynomials: Annotated[
        Str,
        _emulator(
            help="Whether the emulator applies the exact polynomials or their ideal targets: "
            "auto, exact or ideal."
        ),
    ] = None
    noise: Annotated[
        Float, _emulator(help="An error that the emulator adds to the singular values.")
    ] = None
    dtype: Annotated[
        Str, _emulator(help="The emulator's precision: float64 (default) or float32.")
    ] = None

    def given(self) -> dict[str, Any]:
        """The estimator's parameters that the user set."""
        params = super().given()
        if params.pop("preset", "paper") not in ("paper", "best", "lean", "small"):
            raise ValueError(f"--preset must be small, lean, paper or best, not {self.preset!r}.")
        if self.n_derivatives is not None and self.n_derivatives.isdecimal():
            params["n_derivatives"] = int(self.n_derivatives)
        return params


@dataclass
class DeviceOptions(Group):
    """How to classify."""

    mode: Annotated[
        Str,
        _common(
            help="extracted (default) measures the slow features once; coherent applies QSFA "
            "inside every circuit; direct is least squares, not QSFA plus QFD."
        ),
    ] = None
    device: Device = None
    shots: Shots = None
    eta: Annotated[
        Float, Option(help="The error allowed in each distance, instead of --shots.")
    ] = None
    estimation: Annotated[
        Str,
        Option(
            metavar="sampling|amplitude",
            help="How distances are measured: sampling (default), or amplitude estimation.",
        ),
    ] = None
    adaptive: Annotated[
        Switch,
        Option("--adaptive/--no-adaptive", help="Stop taking shots once a row's class is clear."),
    ] = None
    amplify: Annotated[
        Switch,
        _direct(
            "--amplify/--no-amplify",
            help="Use amplitude amplification. Default: unless the device is noisy.",
        ),
    ] = None
    n_votes: Annotated[
        Int, Option("--votes", help="Label each row by the majority of this many runs.")
    ] = None
    rule: Annotated[
        Str,
        Option(
            help="How a class is chosen: frobenius as in the paper, distance or centroid. Default: "
            "auto, which is centroid with Fisher's options, or frobenius under --preset paper."
        ),
    ] = None
    priors: Annotated[
        Str,
        Option(
            help="How likely each class is: none, empirical, or weights such as "
            "cat=0.9,dog=0.1. Default: empirical, unless a rule is named."
        ),
    ] = None
    random_state: Seed = None
    max_cost: MaxCost = None
    journal: Journal = None

    def given(self) -> dict[str, Any]:
        """The estimator's parameters that the user set."""
        params = super().given()
        return params if self.priors is None else params | {"priors": parse_priors(self.priors)}

    def check(self) -> None:
        """Refuse a bad value before the slow imports."""
        if self.mode not in (None, "extracted", "coherent", "direct"):
            raise ValueError(f"--mode must be extracted, coherent or direct, not {self.mode!r}.")
        Group.check(replace(self, mode=None))  # "direct" chooses an estimator, and is no parameter


def flag_of(parameter: str) -> str:
    """The option that sets an estimator's parameter; empty if there is none."""
    groups = [group for group in (ModelOptions, DeviceOptions) if hasattr(group, parameter)]
    return field_flag(groups[0], parameter).split("/")[0] if groups else ""
