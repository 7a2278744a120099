"""Sphinx settings for the manual. Build it with ``sphinx-build -W docs site``."""

import json
import re
import runpy
import shutil
from base64 import b64decode
from functools import cache
from pathlib import Path
from textwrap import indent
from typing import Any

import pennylane as qp
from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref

from qsfa_pl import __version__

DOCS = Path(__file__).parent

project, release = "qsfa-pl", __version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
]
html_theme, html_title = "furo", project
html_show_copyright = False
html_static_path, html_css_files = ["_static"], ["manual.css"]
copybutton_exclude = ".linenos, .gp, .go"  # Copy a command without its prompt or its output.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # Otherwise the words between two prices become a formula.
html_math_renderer = "mathml"  # Browsers typeset it themselves, so the site needs no network.
myst_heading_anchors = 4
nb_execution_mode = "off"  # The tutorials are stored with their outputs, and the tests run them.
nb_merge_streams = True

default_role = "py:obj"  # A name between single backticks links to its entry, if it has one.
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": True}

# What the templates offer each other, the emulator and PennyLane.
_PLUMBING = {
    *("function", "functions", "identity", "nested", "transformed"),
    *("claim", "shown_name", "on", "parts", "unswapped", "X", "rows", "factors", "steps"),
    *("compute_decomposition", "hash", "label", "map_wires", "ndim_params", "resource_params"),
    *("assemble", "inner", "own_data", "own_ndims", "replace", "settings", "frozen", "filter"),
    *("stack", "powers", "loaded_vector", "rows_shape", "largest_gain"),
    *("of_stack", "of_encoding", "counted_degree", "error_when_moved"),
    *("execute", "preprocess_transforms", "supports_derivatives", "setup_execution_config"),
    *("eval_jaxpr", "jaxpr_jvp"),
    *("stands_for", "shown_as", "selection", "queue"),
}


def _skip(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    if what == "module":
        return skip
    source = getattr(member, "fget", None) or getattr(member, "func", member)
    ours = str(getattr(source, "__module__", "")).startswith("qsfa_pl")
    return skip or not ours or name in _PLUMBING


def _copy_tutorials(*_: Any) -> None:
    """Sphinx reads one folder, so the tutorials are copied into it, with their links adjusted."""
    shutil.rmtree(copies := DOCS / "tutorials", ignore_errors=True)
    copies.mkdir()
    for path in (DOCS.parent / "tutorials").iterdir():
        if path.suffix in (".ipynb", ".md"):
            text = path.read_text("utf-8").replace("](../docs/", "](../")
            (copies / path.name).write_text(text, "utf-8")


def _adapt(app: Any, name: str, source: list[str]) -> None:
    """Point links at the copied tutorials, and make the menu from the two lists of pages.

    The pages thus hold no Sphinx directives, and read as plain Markdown too.
    """
    text = source[0].replace("../tutorials/", "tutorials/")
    if name == "index":
        for section in text.split("\n## ")[1:]:
            text += _menu(section, f":caption: {section.splitlines()[0]}")
    elif name == "tutorials/README":
        text = text.replace("\n| notebook", f"\n{_gallery(text)}\n| notebook") + _menu(text)
    source[0] = text


def _gallery(index: str) -> str:
    """A card for each tutorial, with the first picture that it draws."""
    cards = []
    for title, name in re.findall(r"\[([^]]+)\]\((\w+)\.ipynb\)", index):
        cells = json.loads((DOCS / "tutorials" / f"{name}.ipynb").read_bytes())["cells"]
        shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
        picture = next("".join(data["image/png"]) for data in shown if "image/png" in data)
        (DOCS / "tutorials" / f"{name}.png").write_bytes(b64decode(picture))
        cards.append(f"[![]({name}.png){title}]({name}.ipynb)\n")
    return "\n".join(["```{container} gallery", *cards, "```\n"])


def _menu(text: str, *options: str) -> str:
    """A hidden table of contents with the pages that begin the rows of the tables in `text`."""
    pages = re.findall(r"^\| \[[^]]+\]\(([^)#]+)\)", text, re.MULTILINE)
    return "\n".join(["\n```{toctree}", ":hidden:", *options, "", *pages, "```\n"]) if pages else ""


def _link_names(app: Any, tree: Any) -> None:
    """Link each class name that a page shows as code to its entry in the API reference."""
    for literal in list(tree.findall(nodes.literal)):
        is_plain = isinstance(literal.parent, nodes.paragraph)
        if is_plain and re.fullmatch(r"[A-Z]\w{3,}", name := literal.astext()):
            target = {"refdomain": "py", "reftype": "class", "reftarget": name, "refspecific": True}
            literal.replace_self(pending_xref("", literal.deepcopy(), **target))


@cache
def _drawings() -> dict[str, str]:
    """One level of decomposition of a small example of each template, by the template's name."""
    script, drawings = runpy.run_path(str(DOCS / "figures" / "template_examples.py")), {}
    for name, op in script["examples"]().items():
        labels = script["wire_labels"](op)
        [tape], _ = qp.map_wires(qp.tape.QuantumScript(op.decomposition()), labels)
        order = list(labels.values())
        drawings[name] = qp.drawer.tape_text(tape, order, show_matrices=False, max_length=80)
    return drawings


def _add_drawing(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    if what == "class" and (drawing := _drawings().get(name.rpartition(".")[2])):
        lines += ["", ".. rubric:: The circuit of a small example", "", ".. code-block:: text", ""]
        lines += [*indent(drawing, "   ").splitlines(), ""]


def _typeset(translator: Any, node: Any) -> None:
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("config-inited", _copy_tutorials)
    app.connect("source-read", _adapt)
    app.connect("doctree-read", _link_names)
    app.connect("autodoc-process-docstring", _add_drawing)
    app.connect("autodoc-skip-member", _skip)
