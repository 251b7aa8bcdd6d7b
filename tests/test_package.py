"""The package as a whole: its layers, its imports and its wheel."""

import ast
import inspect
import os
import shutil
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from numpydoc.docscrape import NumpyDocString

import gpuhos

from .conftest import ROOT

LAYERS = {
    "": "base < backends < engine statistics io < results < arguments < estimators"
    " < hosa paper sklearn < cli < __main__",
    "engine": (
        "grid signals < sources < sums < scheduling < streams time_domain matrices < slabs compute"
    ),
    "io": "recording timing < dates < tables < text arrays < formats < catalogue < reading",
}
"""In the package and in two of its folders: a part imports only from those before its `<`."""


def imported_modules(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{name.name}" for name in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_one_way(folder):
    layers = LAYERS[folder].split("<")
    level = {"__version__": -1} | {n: k for k, layer in enumerate(layers) for n in layer.split()}
    top, prefix = ROOT / "gpuhos" / folder, f"gpuhos.{folder}".rstrip(".") + "."
    for path in set(top.rglob("*.py")) - {top / "__init__.py"}:
        part = path.relative_to(top).parts[0].removesuffix(".py")
        inside = (name for name in imported_modules(path) if name.startswith(prefix))
        used = {name.removeprefix(prefix).split(".")[0] for name in inside} - {part}
        assert [name for name in used if level[name] >= level[part]] == [], path


def test_import_loads_no_compiler(python):
    heavy = {"cupy", "numba", "matplotlib"}
    code = f"import sys; from gpuhos import *; print({heavy} & set(sys.modules))"
    assert python(code) == "set()"


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    names = [*gpuhos.__all__, *gpuhos.paper.__all__, *gpuhos.hosa.__all__]
    assert [name for name in names if f"`{name}" not in reference] == []


PUBLIC = {name: getattr(gpuhos, name) for name in gpuhos.__all__}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]


@pytest.mark.parametrize("name", [*FUNCTIONS, "Accumulator"])
def test_a_docstring_has_every_parameter_a_result_and_an_example(name):
    parsed = NumpyDocString(inspect.getdoc(PUBLIC[name]))
    assert [entry.name for entry in parsed["Parameters"]] == list(
        inspect.signature(PUBLIC[name]).parameters
    )
    assert all(entry.type and entry.desc for entry in parsed["Parameters"])
    assert name == "Accumulator" or all(
        entry.desc for entry in parsed["Returns"] or [parsed["Yields"][0]]
    )
    assert any(line.startswith(">>>") for line in parsed["Examples"])


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_runs_outside_the_checkout(tmp_path, origin):
    def run(*command, cwd=tmp_path, **environment):
        return subprocess.check_output(command, cwd=cwd, env=os.environ | environment, text=True)

    copy, site = tmp_path / "copy", tmp_path / "site"
    for folder in "gpuhos", "kernels":
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / file, copy)
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", copy)
        (source,) = copy.glob("dist/*.whl")
    else:
        identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for step in ["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]:
            run("git", *step, cwd=copy)
        source = f"git+{copy.as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        site,
        source,
    )

    code = "from gpuhos.backends.cuda import sources; print(sources.folder())"
    assert run(sys.executable, "-c", code, PYTHONPATH=str(site)).strip() == str(
        site / "gpuhos" / "kernels"
    )
    assert {file.name for file in (ROOT / "kernels").iterdir()} == set(
        os.listdir(site / "gpuhos" / "kernels")
    )
    assert (site / "gpuhos" / "py.typed").exists()
    assert not (site / "tests").exists()
    job = "bispectrum", ROOT / "examples/data/ecg.csv", "--smooth", "5", "--plot", "ecg.png"
    assert "cpu" in run(site / "bin" / "gpuhos", *job, "--backend", "cpu", PYTHONPATH=str(site))
    assert (tmp_path / "ecg.png").stat().st_size > 10_000
