"""The README, the manual and the notebooks run, and the API is what they say."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from PIL import Image

import pages
import pysal_aniso as aniso

ROOT = Path(__file__).parents[1]
PICTURED = re.compile(r"\]\(figures/(\w+)\.png\)")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "page",
    [page for page in pages.PAGES if pages.blocks(page) or page.name == "index.md"],
    ids=lambda page: page.name,
)
def test_examples_run_and_give_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = pages.sketched() if page.name == "index.md" else pages.run(page)[1]
    assert set(drawn) == set(PICTURED.findall(page.read_text(encoding="utf-8")))
    for name, image in drawn.items():
        # Blurred, since fonts and layout differ a little between versions.
        new, old = (
            np.asarray(picture.convert("RGB").resize((12, 12), Image.BOX), float)
            for picture in (image, Image.open(pages.DOCS / "figures" / f"{name}.png"))
        )
        assert np.abs(new - old).mean() < 4, f"{name} has changed: run make figures"
    if page.name == "README.md":
        assert pages.blocks(page)[0]["code"] == (pages.DOCS / "example.py").read_text()
        assert (tmp_path / "turnout.png").stat().st_size > 10_000


@pytest.mark.parametrize("path", pages.NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_with_output_and_run(path, tmp_path):
    def pictures():
        return sum(
            "image/png" in out.get("data", {})
            for cell in notebook.cells
            for out in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, 4)
    stored = pictures()
    pages.execute(notebook, tmp_path)
    assert pictures() == stored > 0


def test_the_version_is_the_same_everywhere():
    assert f"version: {aniso.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"aniso-{aniso.__version__}-py3" in (pages.DOCS / "install.md").read_text()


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
