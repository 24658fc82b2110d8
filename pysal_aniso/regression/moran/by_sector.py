"""The set-up that the global and the local Moran statistics by sector share."""

from collections.abc import Iterator

from pysal_aniso.explore.sectors import read_sectors
from pysal_aniso.explore.variable import Reading
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_count
from pysal_aniso.resampling.seeds import Seed, root_entropy
from pysal_aniso.weights.builders import AxisWeights, SectorWeights

from .table import VariableTable


class BySector(VariableTable):
    """Reads the arguments, and leaves the statistics to ``_compute``."""

    def __init__(
        self,
        y: ColumnLike,
        dw: SectorWeights | AxisWeights,
        permutations: int = 999,
        seed: Seed = None,
        *,
        population: ColumnLike | None = None,
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        transformation: str = "r",
        n_jobs: int = 1,
        match: str | None = None,
    ) -> None:
        self.permutations = check_count("permutations", permutations, 0)
        reading = Reading(population, missing, missing_codes)
        self._sectors = sectors = read_sectors(y, dw, transformation, match, reading)
        self.n, self.dropped = len(sectors.z), sectors.dropped
        self._variable, self._entropy = sectors.variable, root_entropy(seed)
        self._compute(n_jobs)

    def __iter__(self) -> Iterator[str]:
        return iter(self._sectors.names)

    def _compute(self, n_jobs: int) -> None:
        raise NotImplementedError
