"""What a reader would see of our LaTeX and HTML."""

import re
import shutil
import subprocess
from html import unescape

import pytest


def typeset(latex, folder):
    """The text of the PDF. Skips the rest of the test where there is no LaTeX."""
    if not all(map(shutil.which, ("pdflatex", "pdftotext"))):
        pytest.skip("needs pdflatex and pdftotext")
    if r"\documentclass" not in latex:
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        latex = f"{start}\n{latex}\n\\end{{document}}\n"
    (folder / "paper.tex").write_text(latex, encoding="utf-8")
    options = {"cwd": folder, "capture_output": True, "errors": "replace"}
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], **options)
    assert run.returncode == 0, run.stdout
    return subprocess.run(["pdftotext", "-layout", "paper.pdf", "-"], **options).stdout


def html_cells(html):
    return [
        [unescape(cell) for cell in re.findall(r"<t[dh]\b[^>]*>([^<]*)</t[dh]>", row)]
        for row in re.findall(r"<tr>(.*?)</tr>", html)
    ]
