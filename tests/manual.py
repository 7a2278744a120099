"""The pages of the manual, for the tests that read them."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = [page for page in PAGES if page.parent.name != "tutorials"]  # Sphinx copies those there.
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)


def name_of(page):
    return page.relative_to(ROOT).as_posix()
