"""Any name compiles, and prints as text."""

from pysal_aniso import _latex
from typeset import typeset


def test_every_european_letter_and_common_sign_compiles(tmp_path):
    codes = [*range(0x21, 0x500), *range(0x1E00, 0x1F00), *range(0x2000, 0x2300)]
    signs = "".join(map(chr, codes))
    rows = [[signs[at : at + 40], "1"] for at in range(0, len(signs), 40)]
    table = _latex.floating(_latex.tabular([["", "n"]], [rows]), [], None)
    assert "[U+0416]" in typeset(_latex.document([table]), tmp_path)


def test_names_print_as_they_stand(tmp_path):
    names = ["[a] & 5% #1 <b>", "λ ≤ 水", r"\input{x}"]
    table = _latex.tabular([["", "n"]], [[[name, "1"] for name in names]])
    text = typeset("\n".join(_latex.with_stand_ins(table)), tmp_path)
    assert all(name.replace("水", "[U+6C34]") in text for name in names)
