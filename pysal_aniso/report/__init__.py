"""The one-call analysis."""

from .analysis import isotropy_report
from .result import IsotropyReport

__all__ = ["IsotropyReport", "isotropy_report"]
