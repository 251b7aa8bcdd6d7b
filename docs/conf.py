"""The site: the README and these pages, a reference from the docstrings, and a gallery."""

import ast
import inspect
from pathlib import Path

import gpuhos

ROOT = Path(__file__).parents[1]
MANUAL = """idea guide significance files trials wavelets counts features energy scaling migration
gallery api reference performance gpu paper architecture"""
PAGES = [
    *(f"docs/{name}" for name in MANUAL.split()),
    "CHANGELOG",
    "CONTRIBUTING",
    "examples/data/README",
]

project = "gpuhos"
release = gpuhos.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "examples/data/*.md"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
html_theme = "furo"
html_show_copyright = False


def reference() -> str:
    lines = []
    for name in [*gpuhos.__all__, "sklearn.BispectralFeatures"]:
        thing = getattr(gpuhos, name, type)
        module, _, last = f"gpuhos.{name}".rpartition(".")
        lines.append(f".. currentmodule:: {module}")
        if inspect.isfunction(thing):
            lines.append(f".. autofunction:: {last}")
        elif inspect.ismodule(thing):
            lines.append(f".. automodule:: gpuhos.{name}\n   :members:")
        else:
            inherited = "\n   :inherited-members:" if hasattr(thing, "save") else ""
            lines.append(f".. autoclass:: {last}\n   :members:{inherited}")
    return "```{eval-rst}\n" + "\n\n".join(lines) + "\n```"


def gallery() -> str:
    parts = []
    for script in sorted((ROOT / "examples").glob("*.py")):
        summary = ast.get_docstring(ast.parse(script.read_text()))
        parts += [f"## {script.stem.replace('_', ' ').capitalize()}", summary]
        if (ROOT / "docs" / "images" / f"{script.stem}.png").exists():
            parts.append(f"![Its figure](images/{script.stem}.png)")
        parts.append(f"```{{literalinclude}} ../examples/{script.name}\n```")
    return "\n\n".join(parts)


def fill_in(app, page, source):
    """The pages stay plain Markdown in the repository, and get their generated parts here."""
    made = {"docs/reference": reference, "docs/gallery": gallery}.get(page)
    if made:
        source[0] += f"\n\n{made()}\n"
    if page == root_doc:
        source[0] += "\n\n```{toctree}\n:hidden:\n" + "\n".join(PAGES) + "\n```\n"


def setup(app):
    app.connect("source-read", fill_in)
