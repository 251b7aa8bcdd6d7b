"""The examples in the README, the docs and examples/ all run, and the links lead somewhere."""

import re
import runpy
import shlex
from contextlib import nullcontext

import matplotlib.pyplot as plt
import pytest

import gpuhos
from gpuhos.cli import main

from .conftest import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
SCRIPTS = {
    "burst.py": r"largest at 1[23]\.\d ms",
    "comodulogram.py": r"6 Hz modulates 60 Hz, p = \de-\d\d",
    "clustering.py": r"spectrum: [56]\d% .*\nBispectral features: (9\d|100)%",
    "envelopes.py": r"40 Hz: 0\.9; 10 with 25 Hz: 0\.[01]",
    "idea.py": r"Coupled: \[\(20\.0, 8\.0\)\]\nNot coupled: \[\]",
    "transfer.py": r"fastest at 12000 Hz",
    "wake.py": r"^\[\(5\.0, 5\.0\)\]",
    "delay.py": r"correlation: 0 s\nBy the bispectrum: 0\.07 s",
    "ecg.py": r"5\.3 \+ +3\.5 Hz",
    "four_waves.py": r"\[30\.0, 21\.0, -12\.0\]",
    "photon_counts.py": r"poisson=True: 1 significant, biphase (1\.9|2\.[01])",
    "sunspots.py": r"0\.094 \+ 0\.094 cycles",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.M | re.S)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples(page, request):
    code = "\n".join(blocks(page, "python"))
    if "import cupy" in code:
        request.getfixturevalue("cupy")
    exec(compile(code, page, "exec"), {})


@pytest.mark.parametrize(
    "command",
    [c for page in PAGES for c in re.findall(r"^gpuhos (.*)", "".join(blocks(page, "sh")), re.M)],
)
def test_commands(command):
    assert main(shlex.split(command)) == 0


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_scripts(name, tmp_path, capsys):
    is_short = name == "sunspots.py"
    with pytest.warns(gpuhos.SignificanceWarning, match="tentative") if is_short else nullcontext():
        runpy.run_path(str(ROOT / "examples" / name))
    assert re.search(SCRIPTS[name], capsys.readouterr().out)
    assert (tmp_path / name).with_suffix(".png").exists()


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", PAGES[page].read_text())
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
