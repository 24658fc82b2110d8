"""A formula and a table as y and x. Formulas are evaluated as Python code.

formulaic expands the terms, runs their code, keeps the state of ``scale`` and ``poly``,
and encodes the classes. These modules prepare what it is given:

- ``syntax``: the text as terms, with a symbol for each column.
- ``source``, ``kinds``: the variables behind the symbols, and the type of each.
- ``periods``: ``lag`` and ``diff`` in a panel.
- ``functions``: R's functions, and arithmetic that no dtype can spoil.
- ``factors``, ``columns``: the values of each factor, and the columns of the terms.
- ``instruments``: which terms are endogenous.
- ``evaluation``, ``fitted``: the fit's variables, and those of new rows.
"""

from .evaluation import (
    Variables,
    evaluate_formula,
    formula_arguments,
    formula_of,
    refuse_case_weights,
)
from .fitted import FittedFormula, Part
from .functions import yes_or_no
from .syntax import (
    category_names,
    formula_names,
    quoted,
    read_response,
    symbols_in,
    uses_all_columns,
)

__all__ = [
    "FittedFormula",
    "Part",
    "Variables",
    "category_names",
    "evaluate_formula",
    "formula_arguments",
    "formula_names",
    "formula_of",
    "quoted",
    "read_response",
    "refuse_case_weights",
    "symbols_in",
    "uses_all_columns",
    "yes_or_no",
]
