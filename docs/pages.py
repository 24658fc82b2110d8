"""Run the examples of the manual, and store their pictures and the notebooks' output.

On a page, a ``text`` block is what the Python block before it prints, and a picture is
what that block draws. The tests run the same code.
"""

import contextlib
import doctest
import io
import re
import shlex
import tempfile
import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import nbformat
import sketches
from nbclient import NotebookClient
from PIL import Image

from pysal_aniso.cli import main as command

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
NOTEBOOKS = sorted(DOCS.parent.glob("notebooks/*.ipynb"))
_LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
_BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\s*(?:```text\n(?P<output>.*?)```\s*)?"
    r"(?:!\[[^]]*\]\(figures/(?P<picture>\w+)\.png\))?",
    re.DOTALL,
)


def blocks(page):
    return list(_BLOCK.finditer(page.read_text(encoding="utf-8")))


def snapshot():
    """The current figure, as an image."""
    buffer = io.BytesIO()
    plt.savefig(buffer, format="png", dpi=120)
    return Image.open(buffer)


def run(page):
    """Run a page in the current folder. Returns its names and its pictures."""
    names, pictures = {}, {}
    for block in blocks(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], names)
        if block["output"]:
            shown, got = block["output"], printed.getvalue()
            assert doctest.OutputChecker().check_output(shown, got, _LOOSELY), got
        if block["picture"]:
            pictures[block["picture"]] = snapshot()
        plt.close("all")
    if page.name == "report.md":
        pictures["finding"] = sketches.finding(names["report"])
    if page.name == "reading.md":
        for line in re.findall(r"^pysal-aniso (.*)", page.read_text("utf-8"), re.M):
            assert command(shlex.split(line)) == 0, line
    return names, pictures


def sketched():
    pictures = {}
    for draw in sketches.DRAWN:
        draw()
        pictures[draw.__name__] = snapshot()
    return pictures


def execute(notebook, folder):
    resources = {"metadata": {"path": folder}}
    NotebookClient(
        notebook, timeout=300, resources=resources, record_timing=False
    ).execute()


def portable(output):
    """Of standard error, keep only our warnings, without the kernel's scratch path."""
    if output.get("name") != "stderr":
        return output
    output.text = "".join(re.findall(r"ipykernel_\S* (\w+Warning: .*\n)", output.text))
    return output if output.text else None


def main():
    matplotlib.use("Agg")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        pictures = sketched()
        for page in PAGES:
            if "figures/" in page.read_text(encoding="utf-8"):
                pictures |= run(page)[1]
        for name, image in pictures.items():
            small = image.convert("RGB").quantize(256, dither=Image.Dither.NONE)
            small.save(DOCS / "figures" / f"{name}.png", optimize=True)
        for path in NOTEBOOKS:
            notebook = nbformat.read(path, 4)
            execute(notebook, folder)
            for cell in notebook.cells:
                if "outputs" in cell:
                    cell.outputs = list(filter(None, map(portable, cell.outputs)))
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
