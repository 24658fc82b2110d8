"""The package's warning classes."""

import os
import sys
import warnings
from types import FrameType


class AnisoWarning(UserWarning):
    """Base class of every warning from this package."""


class IslandWarning(AnisoWarning):
    """Some units have no neighbours."""


class DroppedTermWarning(AnisoWarning):
    """Terms or columns that cannot be told apart from others were left out."""


class DroppedDataWarning(AnisoWarning):
    """Some units were left out, as the call asked."""


class CoordinateWarning(AnisoWarning):
    """Coordinates without a CRS look like longitude and latitude."""


class ConvergenceWarning(AnisoWarning):
    """The optimiser did not reach a maximum of the likelihood."""


class BoundaryWarning(AnisoWarning):
    """The estimate is within 1% of the edge of the admissible region."""


class WeakIdentificationWarning(AnisoWarning):
    """The data can barely tell a direction from its opposite."""


class ReplicationWarning(AnisoWarning):
    """Some replications of a simulation failed and were left out."""


def outside_frame() -> tuple[FrameType | None, int]:
    """The nearest caller outside this package, and how many frames up it is."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    depth = 0
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[AnisoWarning]) -> None:
    """Warn, pointing at the user's own line."""
    warnings.warn(message, category, stacklevel=outside_frame()[1])
