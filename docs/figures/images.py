"""Draw a digit's way from a page to its features: ``python docs/figures/images.py``."""

from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from qsfa_pl.datasets import read_digit
from qsfa_pl.preprocessing import Deskew, GradientFeatures

# The directions in which the ink grows, in the order of the features.
ARROWS = "→↘↓↙←↖↑↗"

if __name__ == "__main__":
    page = Image.new("RGB", (300, 300), "beige")
    for stroke in ([(150, 40), (70, 150), (200, 150)], [(210, 70), (120, 250)]):
        ImageDraw.Draw(page).line(stroke, fill="navy", width=9, joint="curve")
    with TemporaryDirectory() as folder:
        page.save(path := Path(folder, "four.png"))
        image = read_digit(path)
    upright = Deskew().fit_transform(image.reshape(1, -1))
    planes = GradientFeatures().fit_transform(upright).reshape(8, 7, 7)
    figure = Figure(figsize=(10, 2.7), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(3, 1.7))
    steps = {"The picture": page, "read_digit": image, "Deskew": upright.reshape(28, 28)}
    for ax, (title, shown) in zip(left.subplots(1, 3), steps.items(), strict=True):
        ax.imshow(shown, cmap="Greys")
        ax.set(title=title, xticks=[], yticks=[])
    right.suptitle("GradientFeatures")
    for ax, arrow, plane in zip(right.subplots(2, 4).flat, ARROWS, planes, strict=True):
        ax.imshow(plane, cmap="Greys", vmin=0, vmax=planes.max())
        ax.set(title=arrow, xticks=[], yticks=[])
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
