"""The text of a formula, in R's spelling or Python's, as terms of Python code."""

import ast
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pysal_aniso._display import some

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
_AS = "_r_as_"  # R's as.factor and the like begin with a keyword of Python


@dataclass(frozen=True, eq=False)
class Syntax:
    """The parts as formulaic's terms, in which a symbol stands for each column."""

    left: list[Any]  # y, or the successes and the failures of cbind(...)
    right: list[Any]
    offsets: list[Any]
    has_trials: bool  # whether the left side is cbind(...)
    columns: dict[str, Hashable]  # by symbol
    typed: dict[str, str]  # how each was written

    def shown(self, code: str) -> str:
        """A factor as the user wrote it."""
        if code in self.typed:
            return self.typed[code].strip("`")
        return _SYMBOL.sub(lambda m: self.typed[m[0]], code).replace(_AS, "as.")


def parse(formula: str, columns: Sequence[Hashable], dot: Sequence[Hashable]) -> Syntax:
    """Read a formula. A lone dot stands for those of ``dot`` that are not in y."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    _require_text(formula)
    labels = {str(column): column for column in columns}
    symbols: dict[str, str] = {}
    typed: dict[str, str] = {}

    def symbol(name: str, written: str) -> str:
        own = symbols.setdefault(name, f"_column{len(symbols)}_")
        typed.setdefault(own, written)
        return own

    def translate(token: re.Match[str]) -> str:
        text = token[0].rstrip()
        if text == ".":
            return "\0"
        if token["role"] is not None and text.startswith("as."):
            return _AS + text[3:]
        for column in _candidates(token):
            if column in labels:
                written = column if token["name"] else text
                return symbol(column, written) + text[len(written) :]
        if (name := token["q"] or token["quoted"]) and not name.isidentifier():
            raise ValueError(
                f"Cannot evaluate the formula {formula!r}: there is no column {name!r}."
                f" The columns are {some(columns, 20)}."
            )
        return _OPERATORS.get(text, text)

    text = _TOKEN.sub(translate, formula)
    if "\0" in text:
        in_y = _SYMBOL.findall(text.partition("~")[0])
        rest = [s for c in dot if (s := symbol(str(c), str(c))) not in in_y]
        text = text.replace("\0", f"({' + '.join(rest) or 1})")
    response, tilde, regressors = text.partition("~")
    pair = _cbind_arguments(response, formula) if tilde else None
    try:
        parsed: Any = Formula(f"y ~ {regressors}" if pair else text)
    except (FormulaicError, SyntaxError) as error:
        advice = " Put names with spaces or symbols in backticks."
        if re.search("!(?!=)|%in%", formula):
            advice = " For R's !x and x %in% v, write ~x and x.isin(v)."
        raise ValueError(complaint(formula, error) + advice) from error
    if not hasattr(parsed, "lhs") or tuple in (type(parsed.lhs), type(parsed.rhs)):
        raise ValueError(f"The formula must have the form 'y ~ x', not {formula!r}.")
    used = {own: labels[name] for name, own in symbols.items()}
    left = list(parsed.lhs) if pair is None else list(map(_term_of_code, pair))
    offsets = [term for term in parsed.rhs if _is_offset(term)]
    if len(offsets) != len(_OFFSET.findall(text)):
        raise ValueError(
            f"In the formula {formula!r}, each offset(...) must be added once, as a"
            " term of its own on the right. Put any arithmetic inside it, as in"
            " y ~ x + offset(-2 * z)."
        )
    right = [term for term in parsed.rhs if not _is_offset(term)]
    return Syntax(left, right, offsets, pair is not None, used, typed)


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
