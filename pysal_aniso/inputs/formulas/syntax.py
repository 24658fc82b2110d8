"""The text of a formula, in R's spelling or Python's, as terms of Python code."""

import ast
import keyword
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple, cast

from pysal_aniso._warnings import Message
from pysal_aniso.geometry.new_places import OTHER_PACKAGES

Term = tuple[str, ...]  # the code of each factor, with a symbol for each column

SYMBOL = r"_column\d+_"
CLASS_MAKERS = "C", "factor", "relevel", "as_factor"
AS_CLASS = rf"(?<![\w.])(?:{'|'.join(CLASS_MAKERS)})\((?:lag\()?{SYMBOL}(?=[,)])"
_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_TOKEN = re.compile(
    rf"""`(?P<quoted>[^`]*)` | {_STRING} | \^ | \n
    | (?<=[)\]`])\.[\w.]+  # an attribute
    | (?P<name>[\w.]+)(?P<role>\s*(?=\()|(?=\s*=(?!=)))?  # a function or a keyword
    """,
    re.VERBOSE,
)
_IN_PYTHON = {"^": "**", ".": "\0", "": " "}  # \0 is the dot, until y is known
# What cannot stand between terms, why, and the remedy.
_REFUSED = {
    "~": ("it must have the form 'y ~ x'", "For a negation, write I(~x)."),
    r"\|": (
        "it must have the form 'y ~ x', without |",
        "For a level a group, add C(group). For random effects, use statsmodels.",
    ),
    "%": ("%...% joins no terms", "For R's a %in% b, write a:b or I(a.isin(b))."),
    r"\w\s*\*\*": ("^ after one term has no effect", "For a square, write I(x^2)."),
}


class FormulaError(ValueError):
    """A refusal that already names its cause and its remedy."""


class Response(NamedTuple):
    text: str  # as it was typed
    code: str  # of y, with a symbol for each column
    columns: dict[str, Hashable]  # by symbol


class Syntax:
    """A formula, and the columns or terms that ``yend`` and ``q`` list.

    A lone dot stands for the ``columns`` that are in none of y, ``yend``, ``q`` and
    ``shapes``. Without ``columns``, every name that could be one is taken for one.
    """

    def __init__(
        self,
        formula: str,
        columns: Iterable[Hashable] | None = None,
        shapes: Sequence[Hashable] = (),
        yend: Sequence[str] = (),
        q: Sequence[str] = (),
    ) -> None:
        if not isinstance(formula, str):
            raise TypeError(f"formula must be text such as 'y ~ x', not {formula!r}.")
        self.formula = formula
        text = re.sub(r"""\bQ\((['"])(.*?)\1\)""", r"`\2`", formula)  # patsy's quotes
        at = _outline(text).find("~")
        left, self.right_text = text[:at].strip(), text[at + 1 :].strip()
        if at < 0 or not left or not self.right_text:
            raise ValueError(f"The formula must have the form 'y ~ x', not {text!r}.")
        # Each name that may be a column: a.b may be one, or an attribute of a.
        self.names = list(dict.fromkeys(chain(*map(_names, _TOKEN.finditer(text)))))
        known = [*self.names, "."] if columns is None else columns
        self._columns = {str(column): column for column in known}
        self.labels: dict[str, Hashable] = {}  # by symbol: a column, or some code
        self.typed: dict[str, str] = {}  # how each was written

        response, regressors = self._python(left), self._python(self.right_text)
        endogenous, instruments = (
            " + ".join(self._python(quoted(t) if t in self._columns else t) for t in ts)
            for ts in (yend, q)
        )
        self.has_dot = "\0" in regressors
        if self.has_dot:
            taken = symbols_in(response, endogenous, instruments)
            plain = [own for own in self._columns.values() if own not in shapes]
            symbols = [self.symbol(own, str(own)) for own in plain]
            rest = " + ".join(own for own in symbols if own not in taken)
            regressors = regressors.replace("\0", f"({rest})" if rest else "1")
        terms = self._terms(regressors)
        self.left = self._left(response, left)  # y, or the two parts of cbind(...)
        of_y = {symbol: self.labels[symbol] for symbol in symbols_in(response)}
        self.response = Response(left, self.left[0], of_y)
        self.constant = () in terms
        self.offsets = [own for own in terms if list(map(called, own)) == ["offset"]]
        self.right = [own for own in terms if own and own not in self.offsets]
        self.endogenous = self._terms(f"0 + {endogenous}") if yend else []
        self.instruments = self._terms(f"0 + {instruments}") if q else []
        everything = f"{response} {regressors} {endogenous}"
        count = len(re.findall(r"(?<![\w.])offset\(", everything))
        if count != len(self.offsets) or "offset" in map(called, chain(*self.right)):
            raise self._refusal(
                "each offset(...) must stand once on the right, as a term of its own",
                "Put any arithmetic inside it, as in y ~ x + offset(-2 * z).",
            )

    @property
    def codes(self) -> list[str]:
        terms = self.right + self.offsets + self.endogenous + self.instruments
        return list(dict.fromkeys(chain(self.left, *terms)))

    @property
    def categories(self) -> list[Hashable]:
        """The columns that are named in C(...) or the like, and nowhere else."""
        symbols = set(symbols_in(*self.codes)) - set(self.symbols_outside(AS_CLASS))
        return [self.labels[symbol] for symbol in symbols]

    def symbols_outside(self, use: str) -> list[str]:
        """The symbols that occur other than in a pattern, such as ``AS_CLASS``."""
        return symbols_in(re.sub(use, "", " ; ".join(self.codes)))

    def symbol(self, label: Hashable, written: str) -> str:
        known = (own for own, other in self.labels.items() if other == label)
        symbol = next(known, f"_column{len(self.labels)}_")
        self.labels[symbol] = label
        self.typed.setdefault(symbol, written)
        return symbol

    def rewrite(self, transformer: ast.NodeTransformer) -> None:
        new = {c: ast.unparse(transformer.visit(ast.parse(c))) for c in self.codes}
        self.left = [new[code] for code in self.left]
        for terms in self.right, self.offsets, self.endogenous, self.instruments:
            terms[:] = [tuple(new[code] for code in term) for term in terms]

    def _python(self, text: str) -> str:
        """With Python's operators, and a symbol for each column."""

        def translated(token: re.Match[str]) -> str:
            text = token[0].rstrip()
            if token["role"] is not None and text.startswith(("as.", "np.")):
                return re.sub(r"^as\.", "as_", text)  # "as" is a keyword of Python
            for name in filter(self._columns.__contains__, _names(token)):
                written = name if token["name"] else text
                return self.symbol(self._columns[name], written) + text[len(written) :]
            if (name := token["quoted"]) and not name.isidentifier():
                raise self._refusal(f"there is no column {name!r}", "")
            return name or _IN_PYTHON.get(text, text)

        return _TOKEN.sub(translated, text)

    def _terms(self, text: str) -> list[Term]:
        """The terms of a right side. The constant is the term without factors.

        formulaic sees a plain name for each factor, since it cannot read all Python.
        """
        from formulaic import Formula, errors

        outline, names = _outline(text), dict[str, str]()

        def named(word: re.Match[str]) -> str:
            if not word[0].replace(".", "").isdigit():
                code = ast.unparse(self._code(text[word.start() : word.end()]))
                return names.setdefault(code, f"x{len(names)}")
            before, after = outline[: word.start()].rstrip(), outline[word.end() :]
            around = f"{before[-1:]}{word[0]}{after.lstrip()[:1]}"
            is_outside = before.count("(") == before.count(")")
            is_constant = is_outside and re.fullmatch("[+-]?[01][+-]?", around)
            if not is_constant and not before.endswith("**"):
                raise self._refusal(
                    f"the number {word[0]} is no term",
                    "Put arithmetic in I(...), as in I(x / 100). To have no constant,"
                    " end the formula with - 1.",
                )
            return word[0]

        for pattern, (cause, remedy) in _REFUSED.items():
            if re.search(pattern, outline):
                raise self._refusal(cause, remedy)
        try:
            terms = cast(Iterable, Formula(re.sub(r"[\w.]+", named, outline)))
        except errors.FormulaicError as error:
            raise self._unreadable() from error
        codes = {name: code for code, name in names.items()}
        return [
            tuple(codes[own.expr] for own in term.factors if own.expr in codes)
            for term in terms
        ]

    def _code(self, text: str) -> ast.expr:
        """One factor, unless R and Python would group its operators differently."""
        try:
            code = ast.parse(re.sub(r"^\{\s*(.*)\}$", r"\1", text), mode="eval").body
        except (SyntaxError, ValueError) as error:
            raise self._unreadable() from error
        if re.search(r"contr\.treatment\(\s*\d", text):
            raise self._refusal(
                "the number in contr.treatment counts the classes in R, and names one"
                " in Python",
                "Choose the reference with relevel(k, ref='3').",
            )
        choices = (own for own in ast.walk(code) if called(own) == "ifelse")
        if {*map(called, chain(*map(ast.iter_child_nodes, choices)))} & {*CLASS_MAKERS}:
            raise self._refusal(
                "in ifelse, R would take a factor's codes for its values",
                "Put factor(...) around the ifelse, and not inside it.",
            )
        comparisons = (own for own in ast.walk(code) if isinstance(own, ast.Compare))
        for side in chain(*map(ast.iter_child_nodes, comparisons)):
            if isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr):
                raise self._refusal(
                    "& and | bind more tightly than a comparison",
                    "Put each comparison in parentheses, as in (a > 0) & (b > 0).",
                )
        return code

    def _left(self, text: str, typed: str) -> list[str]:
        """As in R, the operators on the left are arithmetic, as in cases / people."""
        node = self._code(text)
        is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
        if is_sum and not node.col_offset and symbols_in(text)[1:]:
            # To R that is a sum, but to Python's formulas several responses.
            raise ValueError(
                "The left side of the formula must be one numeric variable. For the"
                f" sum, write I({typed}). For several responses, fit each on its own;"
                f" for cokriging {OTHER_PACKAGES}."
            )
        if not re.search(r"(?<![\w.])cbind\(", text):
            return [ast.unparse(node)]
        if called(node) == "cbind" and len(counts := getattr(node, "args", [])) == 2:
            return list(map(ast.unparse, counts))
        raise self._refusal(
            "cbind must be the whole left side and hold two counts",
            "Write cbind(yes, no) ~ x or cbind(yes, total - yes) ~ x.",
        )

    def _refusal(self, cause: str, remedy: str) -> FormulaError:
        fact = f"Cannot evaluate the formula {self.formula!r}: {cause}."
        return FormulaError(Message(fact, remedy))

    def _unreadable(self) -> FormulaError:
        remedy = (
            "Check its brackets, and put names with spaces or symbols in backticks."
        )
        if re.search(r"!(?!=)|%\S*%|&&|\|\|", self.formula):
            remedy = "For R's !x, x %in% v, %%, %/%, && and ||,"
            remedy += " write ~x, x.isin(v), %, //, & and |."
        return self._refusal("its syntax is wrong", remedy)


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


def _names(token: re.Match[str]) -> list[str]:
    """The columns that a token may begin with, the longest first."""
    if not token["name"] or re.fullmatch(r"[\d.]+(e\d*)?", token["name"]):
        return [token["quoted"]] if token["quoted"] else []
    parts = token["name"].split(".")
    longest = len(parts) - (token["role"] is not None)
    return [".".join(parts[:count]) for count in range(longest, 0, -1)]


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
