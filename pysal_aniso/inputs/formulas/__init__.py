"""A formula and a table as y and x. Formulas are evaluated as Python code.

formulaic expands the terms, keeps the state of ``scale`` and ``poly``, and encodes the
classes. In the order of the work:

- ``syntax``: the text as terms, with a symbol for each column.
- ``instruments``: which terms are endogenous.
- ``source``, ``lags``: the variables behind the symbols, each with its type settled.
- ``functions``: R's functions, and arithmetic that no dtype can spoil.
- ``columns``: the values of each factor, and the columns of the terms.
- ``evaluation``, ``fitted``: the variables of the fit, and those of new rows.
"""

from .evaluation import Variables as Variables
from .evaluation import evaluate_formula as evaluate_formula
from .evaluation import formula_arguments as formula_arguments
from .evaluation import refuse_case_weights as refuse_case_weights
from .fitted import FittedFormula as FittedFormula
from .fitted import formula_of as formula_of
from .functions import yes_or_no as yes_or_no
from .syntax import Syntax as Syntax
from .syntax import quoted as quoted
from .syntax import symbols_in as symbols_in
