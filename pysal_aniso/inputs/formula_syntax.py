"""The text of a formula, in R's spelling or Python's, as terms of Python code."""

import ast
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.geometry.new_places import OTHER_PACKAGES

_TOKEN = re.compile(
    r"""Q\(\s*(?P<mark>['"])(?P<q>.*?)(?P=mark)\s*\) | `(?P<quoted>[^`]*)`
    | '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" | \^ | %% | %/%
    | (?<=[)\]`])\.[\w.]+  # an attribute
    | (?P<name>[\w.]+)(?P<role>\s*(?=\()|(?=\s*=(?!=)))?  # a function or a keyword
    """,
    re.VERBOSE,
)
_OPERATORS = {"^": "**", "%%": "%", "%/%": "//"}
_SYMBOL = re.compile(r"_column\d+_")
_OFFSET = re.compile(r"(?<![\w.])offset\s*\(")
# Such as x.groupby(id).shift(), with blanks in its brackets.
_CHAIN = re.compile(r"[\w.]+([(\[] *[)\]])+(\.[\w.]+([(\[] *[)\]])*)+")
_DOT = "\0"  # stands for a lone dot until the columns of y are known
_AS = "_r_as_"  # R's as.factor and the like begin with a keyword of Python


class FormulaError(ValueError):
    """A refusal that already names its cause and its remedy."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Syntax:
    """The parts as formulaic's terms, in which a symbol stands for each column."""

    text: str  # as it was typed
    left: list[Any]  # y, or the successes and the failures of cbind(...)
    right: list[Any]
    offsets: list[Any]
    endogenous: list[Any]  # the terms of yend
    instruments: list[Any]  # the terms of q
    has_trials: bool  # whether the left side is cbind(...)
    columns: dict[str, Hashable]  # by symbol
    typed: dict[str, str]  # how each was written
    cautions: list[Caution]

    def shown(self, code: str) -> str:
        """A factor as the user wrote it."""
        if code in self.typed:
            return self.typed[code].strip("`")
        return _SYMBOL.sub(lambda m: self.typed[m[0]], code).replace(_AS, "as.")

    def term_text(self, term: Any) -> str:
        return ":".join(self.shown(factor.expr) for factor in term.factors)


class _Translator:
    """Rewrites text with Python's operators, and a symbol for each column."""

    def __init__(self, formula: str, columns: Sequence[Hashable]) -> None:
        self.formula = formula
        self.labels = {str(column): column for column in columns}
        self.symbols: dict[str, str] = {}  # by the column's name
        self.typed: dict[str, str] = {}

    def __call__(self, text: str) -> str:
        return _TOKEN.sub(self._translate, text)

    def symbol(self, name: str, written: str) -> str:
        own = self.symbols.setdefault(name, f"_column{len(self.symbols)}_")
        self.typed.setdefault(own, written)
        return own

    def _translate(self, token: re.Match[str]) -> str:
        text = token[0].rstrip()
        if text == ".":
            return _DOT
        if token["role"] is not None and text.startswith("as."):
            return _AS + text[3:]
        for column in _candidates(token):
            if column in self.labels:
                written = column if token["name"] else text
                return self.symbol(column, written) + text[len(written) :]
        if (name := token["q"] or token["quoted"]) and not name.isidentifier():
            raise ValueError(
                f"Cannot evaluate the formula {self.formula!r}: there is no column"
                f" {name!r}. The columns are {some(self.labels.values(), 20)}."
            )
        return _OPERATORS.get(text, text)


def parse(
    formula: str,
    columns: Sequence[Hashable],
    dot: Sequence[Hashable],
    *,
    yend: Sequence[str] = (),
    q: Sequence[str] = (),
) -> Syntax:
    """Read a formula, and the columns or terms that ``yend`` and ``q`` list.

    A lone dot stands for those of ``dot`` that are in none of y, ``yend`` and ``q``.
    """
    _require_text(formula)
    translate = _Translator(formula, columns)
    response, regressors = _halves(translate(formula), formula)
    endogenous, instruments = (
        " + ".join(
            translate.symbol(own, own) if own in translate.labels else translate(own)
            for own in listed
        )
        for listed in (yend, q)
    )
    if _DOT in regressors:
        taken = symbols_in(f"{response} {endogenous} {instruments}")
        symbols = [translate.symbol(str(column), str(column)) for column in dot]
        rest = " + ".join(symbol for symbol in symbols if symbol not in taken)
        regressors = regressors.replace(_DOT, f"({rest or 1})")
    terms = _terms(regressors, formula)
    offsets = [term for term in terms if _is_offset(term)]
    if len(offsets) != len(_OFFSET.findall(f"{response} {regressors} {endogenous}")):
        raise ValueError(
            f"In the formula {formula!r}, each offset(...) must be added once, as a"
            " term of its own on the right. Put any arithmetic inside it, as in"
            " y ~ x + offset(-2 * z)."
        )
    pair = _cbind_arguments(response, formula)
    return Syntax(
        text=formula,
        left=list(map(_term_of_code, pair)) if pair else _response(response, formula),
        right=[term for term in terms if not _is_offset(term)],
        offsets=offsets,
        endogenous=_terms(f"0 + {endogenous}", " + ".join(yend)) if yend else [],
        instruments=_terms(f"0 + {instruments}", " + ".join(q)) if q else [],
        has_trials=pair is not None,
        columns={
            own: translate.labels[name] for name, own in translate.symbols.items()
        },
        typed=translate.typed,
        cautions=_idle_powers(regressors, formula),
    )


def _outside_brackets(text: str) -> str:
    """The text with blanks in place of all that is quoted or in brackets."""
    text = re.sub(r"""(['"`]).*?\1""", lambda quoted: " " * len(quoted[0]), text)
    depth, kept = 0, []
    for letter in text:
        depth -= letter in ")]}"
        kept.append(" " if depth > 0 else letter)
        depth += letter in "([{"
    return "".join(kept)


def _halves(text: str, formula: str) -> tuple[str, str]:
    outline = _outside_brackets(text)
    at = outline.find("~")
    if outline.count("~") != 1 or "|" in outline[at:] or not text[:at].strip():
        raise ValueError(f"The formula must have the form 'y ~ x', not {formula!r}.")
    return text[:at], text[at + 1 :]


def _terms(text: str, formula: str) -> list[Any]:
    """The terms of a right side, with its constant."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    for chain in reversed(list(_CHAIN.finditer(_outside_brackets(text)))):
        start, end = chain.span()  # formulaic reads these only as code in braces
        text = f"{text[:start]}{{{text[start:end]}}}{text[end:]}"
    try:
        parsed: Any = Formula(f"y ~ {text}")
    except (FormulaicError, SyntaxError) as error:
        advice = " Put names with spaces or symbols in backticks."
        if re.search("!(?!=)|%in%", formula):
            advice = " For R's !x and x %in% v, write ~x and x.isin(v)."
        raise ValueError(complaint(formula, error) + advice) from error
    return list(parsed.rhs)


def _response(text: str, formula: str) -> list[Any]:
    """The left side. As in R, its operators are arithmetic, as in cases / people."""
    try:
        node = ast.parse(text.strip(), mode="eval").body
    except SyntaxError:
        node = None
    if not isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare):
        return _terms(f"0 + {text}", formula)
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
    if is_sum and _outside_brackets(text).count("+") and len(symbols_in(node)) > 1:
        # To R that is a sum, but to Python's formulas several responses.
        left = formula.partition("~")[0].strip()
        raise ValueError(
            "The left side of the formula must be one numeric variable. For the sum,"
            f" write I({left}). For several responses, fit each on its own; for"
            f" cokriging {OTHER_PACKAGES}."
        )
    return [_term_of_code(ast.unparse(node))]


def _idle_powers(regressors: str, formula: str) -> list[Caution]:
    """As in R, x^2 outside a call is x crossed with itself, and so just x."""
    if not re.search(r"\w(\( *\))? *\*\*", _outside_brackets(regressors)):
        return []
    fact = (
        f"In the formula {formula!r}, ^ after a single term has no effect: as in R, x^2"
        " means x itself."
    )
    return [Caution(AnisoWarning, fact, "For the square, write I(x^2).")]


def _is_offset(term: Any) -> bool:
    if len(term.factors) != 1 or not _OFFSET.match(term.factors[0].expr):
        return False
    call = ast.parse(term.factors[0].expr, mode="eval").body
    return isinstance(call, ast.Call) and isinstance(call.func, ast.Name)


def _cbind_arguments(response: str, formula: str) -> list[str] | None:
    """The code of the successes and of the failures, if the response is cbind(...)."""
    if not re.search(r"(?<![\w.])cbind\s*\(", response):
        return None
    try:
        call: Any = ast.parse(response.strip(), mode="eval").body
        if call.func.id == "cbind" and len(call.args) == 2 and not call.keywords:
            return list(map(ast.unparse, call.args))
    except (SyntaxError, AttributeError):
        pass
    raise ValueError(
        f"In the formula {formula!r}, cbind must be the whole left side and hold two"
        " counts, as in cbind(yes, no) ~ x or cbind(yes, total - yes) ~ x."
    )


def _term_of_code(code: str) -> Any:
    from formulaic.parser.types import Factor, Term

    return Term([Factor(code, eval_method="python")])


def possible_columns(formula: str) -> list[str]:
    """Every name that may be a column; ``a.b`` may be one, or an attribute of ``a``."""
    _require_text(formula)
    names = (name for token in _TOKEN.finditer(formula) for name in _candidates(token))
    return list(dict.fromkeys(names))


def uses_all_columns(formula: str) -> bool:
    """Whether the formula has a lone dot, as in ``y ~ . - z``."""
    return any(token[0] == "." for token in _TOKEN.finditer(formula))


def symbols_in(code: str | ast.AST) -> list[str]:
    """The symbols of the columns that a factor reads."""
    text = code if isinstance(code, str) else ast.unparse(code)
    return list(dict.fromkeys(_SYMBOL.findall(text)))


def complaint(formula: str, error: Exception) -> str:
    cause = _SYMBOL.sub("...", str(error).partition("\n")[0].rstrip("."))
    return f"Cannot evaluate the formula {formula!r}: {cause}."


def _require_text(formula: Any) -> None:
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x', not {formula!r}.")


def _candidates(token: re.Match[str]) -> Iterator[str]:
    """The columns that a token may begin with, the longest first."""
    if name := token["q"] or token["quoted"]:
        yield name
    elif token["name"] and not re.fullmatch(r"[\d.]+(e\d*)?", token["name"]):
        parts = token["name"].split(".")
        for count in range(len(parts) - (token["role"] is not None), 0, -1):
            yield ".".join(parts[:count])
