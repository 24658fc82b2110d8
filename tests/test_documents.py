"""The README, the manual and the notebooks run, and the API is what they say."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import pysal_aniso as aniso

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(
        r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p)], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(examples(page)), names)
    assert names["aniso"] is aniso
    if page.name == "README.md":
        assert examples(page) == [(ROOT / "docs" / "example.py").read_text()]
        assert (tmp_path / "turnout.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem
)
def test_notebooks_are_stored_with_output_and_run(path, tmp_path):
    def pictures():
        return sum(
            "image/png" in out.get("data", {})
            for cell in notebook.cells
            for out in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, 4)
    stored = pictures()
    NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert pictures() == stored > 0


def test_everything_public_is_documented():
    reference = (ROOT / "docs" / "api.rst").read_text()
    for module in aniso, aniso.datasets, aniso.simulators:
        for name in module.__all__:
            value = getattr(module, name)
            assert value.__doc__, name
            assert inspect.ismodule(value) or re.search(
                rf"[ .]{name}(\(\))?\n", reference
            ), name


def test_importing_loads_no_heavy_library_that_libpysal_does_not():
    code = (
        "import sys, libpysal; old = set(sys.modules); from pysal_aniso import *;"
        " print(*set(sys.modules) - old)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pysal_aniso" in loaded
    assert not {"matplotlib", "spreg", "esda", "formulaic"} & set(loaded)
