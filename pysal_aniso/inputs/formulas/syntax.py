"""The text of a formula, in R's spelling or Python's, as terms of Python code."""

import ast
import keyword
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, Self, cast

from pysal_aniso._display import some
from pysal_aniso._warnings import Message
from pysal_aniso.geometry.new_places import OTHER_PACKAGES

if TYPE_CHECKING:
    from formulaic import SimpleFormula

Term = tuple[str, ...]  # the code of each factor, with a symbol for each column

SYMBOL = r"_column\d+_"
CLASS_MAKERS = "C", "factor", "relevel", "as_factor"
AS_CLASS = rf"(?<![\w.])(?:{'|'.join(CLASS_MAKERS)})\((?:lag\()?{SYMBOL}(?=[,)])"
_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_TOKEN = re.compile(
    rf"""Q\(\s*(?P<mark>['"])(?P<q>.*?)(?P=mark)\s*\) | `(?P<quoted>[^`]*)`
    | {_STRING} | \^ | \n
    | (?<=[)\]`])\.[\w.]+  # an attribute
    | (?P<name>[\w.]+)(?P<role>\s*(?=\()|(?=\s*=(?!=)))?  # a function or a keyword
    """,
    re.VERBOSE,
)
_DOT = "\0"  # stands for a lone dot until the columns of y are known
_IN_PYTHON = {"^": "**", ".": _DOT, "": " "}
# Between terms: a pattern, what is wrong, and the remedy.
_REFUSED = [
    ("~", "it must have the form 'y ~ x'", "For a negation, write I(~x)."),
    (
        r"\|",
        "it must have the form 'y ~ x', without |",
        "For a level a group, add C(group). For random effects, use statsmodels.",
    ),
    ("%", "%...% joins no terms", "For R's a %in% b, write a:b or I(a.isin(b))."),
    (
        r"\w\s*\*\*",
        "^ after a single term has no effect",
        "For a square, write I(x^2).",
    ),
]


class FormulaError(ValueError):
    """A refusal that already names its cause and its remedy."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Syntax:
    right_text: str  # as it was typed
    left: list[str]  # the code of y, or of the successes and the failures of cbind(...)
    constant: bool
    right: list[Term]
    offsets: list[Term]
    endogenous: list[Term]  # the terms of yend
    instruments: list[Term]  # the terms of q
    columns: dict[str, Hashable]  # by symbol
    typed: dict[str, str]  # how each was written

    @property
    def codes(self) -> list[str]:
        terms = self.right + self.offsets + self.endogenous + self.instruments
        return list(dict.fromkeys(chain(self.left, *terms)))

    def rewritten(self, transformer: ast.NodeTransformer) -> Self:
        new = {
            own: ast.unparse(transformer.visit(ast.parse(own))) for own in self.codes
        }
        sides: dict = {
            role: [tuple(map(new.get, term)) for term in getattr(self, role)]
            for role in ("right", "offsets", "endogenous", "instruments")
        }
        return replace(self, left=[new[code] for code in self.left], **sides)


class Response(NamedTuple):
    """The left side of a formula."""

    text: str  # as it was typed
    code: str  # of y, with a symbol for each column
    columns: dict[str, Hashable]  # by symbol


class _Translator:
    """Rewrites text with Python's operators, and a symbol for each column."""

    def __init__(self, formula: str, columns: Iterable[Hashable]) -> None:
        self.formula = formula
        self.labels = {str(column): column for column in columns}
        self.symbols: dict[str, str] = {}  # by the column's name
        self.typed: dict[str, str] = {}

    def __call__(self, text: str) -> str:
        return _TOKEN.sub(self._translate, text)

    @property
    def columns(self) -> dict[str, Hashable]:
        return {symbol: self.labels[name] for name, symbol in self.symbols.items()}

    def symbol(self, name: str, written: str) -> str:
        own = self.symbols.setdefault(name, f"_column{len(self.symbols)}_")
        self.typed.setdefault(own, written)
        return own

    def _translate(self, token: re.Match[str]) -> str:
        text = token[0].rstrip()
        if token["role"] is not None and text.startswith("as."):
            return text.replace(".", "_")  # "as" is a keyword of Python
        if token["role"] is not None and text.startswith("np."):
            return text
        for column in _candidates(token):
            if column in self.labels:
                written = column if token["name"] else text
                return self.symbol(column, written) + text[len(written) :]
        if name := token["q"] or token["quoted"]:
            if not name.isidentifier():
                columns = f"The columns are {some(self.labels.values(), 20)}."
                raise refusal(self.formula, f"there is no column {name!r}", columns)
            return name
        return _IN_PYTHON.get(text, text)


def parse(
    formula: str,
    columns: Sequence[Hashable],
    dot: Sequence[Hashable],
    yend: Sequence[str] = (),
    q: Sequence[str] = (),
) -> Syntax:
    """Read a formula, and the columns or terms that ``yend`` and ``q`` list.

    A lone dot stands for those of ``dot`` that are in none of y, ``yend`` and ``q``.
    """
    halves, translate = _halves(formula), _Translator(formula, columns)
    response, regressors = map(translate, halves)
    endogenous, instruments = (
        " + ".join(
            translate.symbol(own, own) if own in translate.labels else translate(own)
            for own in listed
        )
        for listed in (yend, q)
    )
    if _DOT in regressors:
        taken = symbols_in(response, endogenous, instruments)
        symbols = [translate.symbol(str(column), str(column)) for column in dot]
        rest = " + ".join(symbol for symbol in symbols if symbol not in taken)
        regressors = regressors.replace(_DOT, f"({rest})" if rest else "1")
    terms = _terms(regressors, formula)
    offsets = [own for own in terms if list(map(called, own)) == ["offset"]]
    written = re.findall(r"(?<![\w.])offset\(", f"{response} {regressors} {endogenous}")
    if len(offsets) != len(written):
        raise refusal(
            formula,
            "each offset(...) must be added once, as a term of its own on the right",
            "Put any arithmetic inside it, as in y ~ x + offset(-2 * z).",
        )
    return Syntax(
        right_text=halves[1],
        left=_left(response, formula, halves[0]),
        constant=() in terms,
        right=[term for term in terms if term and term not in offsets],
        offsets=offsets,
        endogenous=_terms(f"0 + {endogenous}", " + ".join(yend)) if yend else [],
        instruments=_terms(f"0 + {instruments}", " + ".join(q)) if q else [],
        columns=translate.columns,
        typed=translate.typed,
    )


def read_response(formula: str, columns: Iterable[Hashable]) -> Response:
    """The left side alone."""
    text, translate = _halves(formula)[0], _Translator(formula, columns)
    code = _left(translate(text), formula, text)[0]
    return Response(text, code, translate.columns)


def _outline(text: str) -> str:
    """The text with underscores over quotes and calls, so that each is one word."""
    text = re.sub(rf"`[^`]*`|{_STRING}", lambda quoted: "_" * len(quoted[0]), text)
    depth, outline = 0, ""
    for letter in text:
        if letter in "[{" or letter == "(" and re.match(r"\w", outline[-1:]):
            depth += 1
        outline += "_" if depth else letter
        if depth and letter in ")]}":
            depth -= 1
    return outline


def _halves(formula: str) -> tuple[str, str]:
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x', not {formula!r}.")
    at = _outline(formula).find("~")
    left, right = formula[:at].strip(), formula[at + 1 :].strip()
    if at < 0 or not left or not right:
        raise ValueError(f"The formula must have the form 'y ~ x', not {formula!r}.")
    return left, right


def _terms(text: str, formula: str) -> list[Term]:
    """The terms of a right side. The constant is the term without factors."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    outline, names = _outline(text), dict[str, str]()

    def named(word: re.Match[str]) -> str:
        before, after = outline[: word.start()], outline[word.end() :]
        if not word[0].replace(".", "").isdigit():
            code = ast.unparse(_code(text[word.start() : word.end()], formula))
            return names.setdefault(code, f"x{len(names)}")
        around = f"{before.rstrip()[-1:]}{word[0]}{after.lstrip()[:1]}"
        is_outside = before.count("(") == before.count(")")
        is_constant = is_outside and re.fullmatch("[+-]?[01][+-]?", around)
        if not is_constant and not before.rstrip().endswith("**"):
            raise refusal(
                formula,
                f"the number {word[0]} is no term",
                "Put arithmetic in I(...), as in I(x / 100). To have no constant, end"
                " the formula with - 1.",
            )
        return word[0]

    for pattern, cause, remedy in _REFUSED:
        if re.search(pattern, outline):
            raise refusal(formula, cause, remedy)
    try:
        plain = re.sub(r"[\w.]+", named, outline)
        parsed = cast("SimpleFormula", Formula(plain))
    except FormulaicError as error:
        raise _unreadable(formula) from error
    codes = {name: code for code, name in names.items()}
    return [
        tuple(codes[own.expr] for own in term.factors if own.expr in codes)
        for term in parsed
    ]


def _code(text: str, formula: str) -> ast.expr:
    """One factor, unless R and Python would group its operators differently."""
    try:
        code = ast.parse(re.sub(r"^\{\s*(.*)\}$", r"\1", text), mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise _unreadable(formula) from error
    for node in ast.walk(code):
        sides = ast.iter_child_nodes(node) if isinstance(node, ast.Compare) else ()
        if any(isinstance(getattr(s, "op", 0), ast.BitAnd | ast.BitOr) for s in sides):
            raise refusal(
                formula,
                "& and | bind more tightly than a comparison",
                "Put each comparison in parentheses, as in (a > 0) & (b > 0).",
            )
    return code


def _left(text: str, formula: str, typed: str) -> list[str]:
    """As in R, the operators on the left are arithmetic, as in cases / people."""
    node = _code(text, formula)
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
    if is_sum and not node.col_offset and symbols_in(text)[1:]:
        # To R that is a sum, but to Python's formulas several responses.
        raise ValueError(
            "The left side of the formula must be one numeric variable. For the sum,"
            f" write I({typed}). For several responses, fit each on its own; for"
            f" cokriging {OTHER_PACKAGES}."
        )
    if not re.search(r"(?<![\w.])cbind\(", text):
        return [ast.unparse(node)]
    if isinstance(node, ast.Call) and called(node) == "cbind" and len(node.args) == 2:
        return list(map(ast.unparse, node.args))
    raise refusal(
        formula,
        "cbind must be the whole left side and hold two counts",
        "Write cbind(yes, no) ~ x or cbind(yes, total - yes) ~ x.",
    )


def refusal(formula: str, cause: str, remedy: str, topic: str = "") -> FormulaError:
    fact = f"Cannot evaluate the formula {formula!r}: {cause}."
    return FormulaError(Message(fact, remedy, topic))


def _unreadable(formula: str) -> FormulaError:
    remedy = "Check its brackets, and put names with spaces or symbols in backticks."
    if re.search(r"!(?!=)|%\S*%|&&|\|\|", formula):
        remedy = (
            "For R's !x, x %in% v, %%, %/%, && and ||, write ~x, x.isin(v), %, //, &"
            " and |."
        )
    return refusal(formula, "its syntax is wrong", remedy)


def called(code: str | ast.AST) -> str:
    """The name of the function, if the code is a call of one."""
    node = ast.parse(code, mode="eval").body if isinstance(code, str) else code
    return getattr(node.func, "id", "") if isinstance(node, ast.Call) else ""


def unwrapped(code: str, wrappers: Sequence[str] = CLASS_MAKERS) -> str:
    """Code without the calls of these functions around it."""
    node = ast.parse(code, mode="eval").body
    while isinstance(node, ast.Call) and called(node) in wrappers and node.args:
        node = node.args[0]
    return ast.unparse(node)


def symbols_in(*codes: str | ast.AST) -> list[str]:
    """The symbols of the variables that some code reads."""
    texts = (own if isinstance(own, str) else ast.unparse(own) for own in codes)
    return list(dict.fromkeys(re.findall(SYMBOL, " ".join(texts))))


def shown(code: str, typed: Mapping[str, str]) -> str:
    """Code as the user wrote it."""
    if code in typed:
        return typed[code].strip("`")
    code = re.sub(r"(?<![\w.])as_(?=(factor|numeric|integer)\()", "as.", code)
    return re.sub(SYMBOL, lambda symbol: typed[symbol[0]], code)


def quoted(label: Hashable) -> str:
    """A column's name, as a formula must write it."""
    name = str(label)
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def formula_names(formula: str) -> list[str]:
    """Every name that may be a column; ``a.b`` may be one, or an attribute of ``a``."""
    tokens = _TOKEN.finditer(" ~ ".join(_halves(formula)))
    names = list(dict.fromkeys(name for own in tokens for name in _candidates(own)))
    parse(formula, [*names, _DOT], [_DOT])
    return names


def category_names(formula: str) -> list[str]:
    """The columns that a formula names in C(...) or the like, and nowhere else."""
    translate = _Translator(formula, formula_names(formula))
    others = symbols_in(re.sub(AS_CLASS, "", translate(formula).replace(" ", "")))
    return [name for name, own in translate.symbols.items() if own not in others]


def uses_all_columns(formula: str) -> bool:
    """Whether the formula has a lone dot, as in ``y ~ . - z``."""
    return any(token[0] == "." for token in _TOKEN.finditer(formula))


def _candidates(token: re.Match[str]) -> Iterator[str]:
    """The columns that a token may begin with, the longest first."""
    if name := token["q"] or token["quoted"]:
        yield name
    elif token["name"] and not re.fullmatch(r"[\d.]+(e\d*)?", token["name"]):
        parts = token["name"].split(".")
        for count in range(len(parts) - (token["role"] is not None), 0, -1):
            yield ".".join(parts[:count])
