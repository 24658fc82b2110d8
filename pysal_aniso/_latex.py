"""Tables as LaTeX for the booktabs package. Any name prints as text, and compiles."""

import re
import unicodedata
from collections.abc import Sequence

Row = Sequence[str]

# Where pylatexenc has no macro, or one that prints another sign.
_OWN = {"|": r"\textbar{}", "`": r"\textasciigrave{}", '"': '"'}
_OWN |= {"ǫ": r"\k{o}", "Ǫ": r"\k{O}", "√": r"\ensuremath{\surd}"}
# LaTeX knows these letters, but stops at them in its default font encoding.
_NEEDS_T1 = re.compile(r"\\(k|dh|th|dj|ng|guil\w+|quote\w+base)\b", re.IGNORECASE)


def _macro(character: str) -> str:
    from pylatexenc.latexencode import unicode_to_latex

    return _OWN.get(character) or unicode_to_latex(
        character, unknown_char_warning=False
    )


def escaped(text: str) -> str:
    """Text that LaTeX prints as it stands. Letters beyond ASCII stay as they are."""
    text = "".join(
        c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text)
    )
    text = re.sub("[!-~]", lambda sign: _macro(sign[0]), text)
    text = re.sub(r"-(?=-)", "-{}", text)  # two hyphens would make a dash
    # At the start of a row, these would be read as options of the row before.
    return re.sub(r"^(\s*)([\[*])", r"\1{\2}", text)


def _cell(text: str) -> str:
    """As :func:`escaped`, but a number has a true minus sign and raised stars."""
    number = re.fullmatch(r"(-?\d+(?:\.\d+)?)(?:e([+-]\d+))?(\**)", text)
    if number is None:
        return escaped(text)
    digits, exponent, stars = number.groups()
    if exponent:
        digits += rf"{{\times}}10^{{{int(exponent)}}}{{}}"
    return f"${digits}^{{{stars}}}$" if stars else f"${digits}$"


def tabular(
    head: Sequence[Row],
    sections: Sequence[Sequence[Row]],
    *,
    align: str = "r",
    maths: bool = True,
) -> list[str]:
    """Lines of a table, with a rule between sections. The first column holds names.

    With ``maths``, numbers are set as mathematics.
    """
    lines = [rf"\begin{{tabular}}{{l{align * (len(head[0]) - 1)}}}", r"\toprule"]
    lines += [" & ".join(map(escaped, row)) + r" \\" for row in head]
    for rows in filter(None, sections):
        lines.append(r"\midrule")
        for name, *cells in rows:
            lines.append(
                " & ".join([escaped(name), *map(_cell if maths else escaped, cells)])
                + r" \\"
            )
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _within_page(lines: list[str]) -> list[str]:
    """A table that shrinks if it would run off the page. It needs graphicx to do so."""
    return [
        r"\sbox0{%",
        *lines[:-1],
        lines[-1] + "}%",
        r"\ifdefined\resizebox % shrink to the page",
        r"\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi",
        r"\ifdim\ht0>.42\textheight\sbox0{\resizebox*{!}{.84\textheight}{\usebox0}}\fi",
        r"\fi",
        r"\usebox0",
    ]


def with_stand_ins(lines: list[str]) -> list[str]:
    """The lines, after a stand-in for each letter at which pdfLaTeX could stop.

    A stand-in is used only where the document has no font for its letter. XeLaTeX and
    LuaLaTeX ignore them.
    """
    declared = []
    for character in sorted({c for c in "".join(lines) if not c.isascii()}):
        name = rf"u8:\detokenize{{{character}}}\endcsname"
        define = rf"\expandafter\def\csname {name}"
        if _NEEDS_T1.search(macro := _macro(character)):
            letter = rf"\fontencoding{{T1}}\selectfont{macro}"
            declared.append(f"{define}{{{{{letter}}}}}%")
        elif ord(character) > 0xFF:
            declared.append(
                rf"\ifcsname {name}\else{define}{{{_stand_in(character)}}}\fi"
            )
    if declared:
        declared.insert(0, "% Stand-ins for letters that pdfLaTeX may lack a font for.")
    return declared + lines


def _stand_in(character: str) -> str:
    """A sign of mathematics that the document knows, a plain letter, or a code."""
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    plain = escaped(bare) or f"[U+{ord(character):04X}]"
    sign = re.fullmatch(r"\\ensuremath\{(?:-|\\(\w+))\}", _macro(character))
    if sign and character <= "≥":  # some later signs have names, but only to be refused
        return rf"\ifcsname {sign[1] or 'relax'}\endcsname{sign[0]}\else {plain}\fi"
    return plain


def floating(
    table: list[str], notes: list[str], caption: str | None, label: str | None = None
) -> list[str]:
    """A ``tabular`` as a numbered table, with notes below it."""
    lines = [r"\centering"]
    if caption is not None:
        lines.append(rf"\caption{{{escaped(caption)}}}\smallskip")
    if label is not None:
        lines.append(rf"\label{{{label}}}")
    lines += _within_page(table)
    if notes:
        text = escaped(" ".join(notes))
        lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {text}}}")
    return [r"\begin{table}[htbp]", *with_stand_ins(lines), r"\end{table}"]


def document(tables: list[list[str]]) -> str:
    """Tables as a file that compiles by itself."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs}",
        r"\usepackage{graphicx}",
        r"\begin{document}",
    ]
    for table in tables:
        lines += ["", *table]
    return "\n".join([*lines, "", r"\end{document}", ""])
