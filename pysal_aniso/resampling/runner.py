"""The one runner behind all resampling, on joblib."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from pysal_aniso._kernels.threads import as_worker, one_blas_thread
from pysal_aniso._limits import check_jobs, require_draws
from pysal_aniso._progress import new_bar
from pysal_aniso._warnings import Caution, ReplicationWarning
from pysal_aniso.inputs.options import check_count

from .seeds import Seed, root_entropy, stream

_BATCHES = 40  # enough for a smooth bar and an even load

Task = TypeVar("Task")
Value = TypeVar("Value")


class ReplicationFailed(ArithmeticError):
    """Raised by a replication that has no answer, such as a fit that diverged."""


@dataclass(frozen=True)
class Replications(Generic[Value]):
    """What the replications that succeeded returned, in order."""

    results: list[Value]
    failed: int
    cautions: list[Caution]


@dataclass(frozen=True)
class Job:
    """The draws that a call asks for. ``name`` is the argument that counts them."""

    name: str
    count: int
    seed: Seed
    n_jobs: int

    def __post_init__(self) -> None:
        check_count(self.name, self.count)

    def require_room(self, *, kept: float, seconds: float) -> None:
        """Refuse too many, if each keeps so many numbers and takes so long."""
        require_draws(
            self.count, self.name, kept=kept, seconds=seconds, n_jobs=self.n_jobs
        )

    def run(self, draw: Callable[[np.random.Generator], Value]) -> Replications[Value]:
        return replicate(
            draw, self.count, seed=self.seed, n_jobs=self.n_jobs, description=self.name
        )


def replicate(
    function: Callable[[np.random.Generator], Value],
    replications: int,
    *,
    seed: Seed,
    n_jobs: int = 1,
    description: str = "replications",
) -> Replications[Value]:
    """Call ``function`` with one independent generator a replication.

    Numerical failures are counted and reported; any other exception stops the run.
    """
    replications = check_count("replications", replications)
    size = -(-replications // _BATCHES)
    numbers = range(replications)
    batches = [numbers[start : start + size] for start in numbers[::size]]
    work = partial(_run_batch, function, root_entropy(seed))
    results, failures = [], []
    for done, failed in run_tasks(
        work,
        batches,
        n_jobs=n_jobs,
        description=description,
        sizes=list(map(len, batches)),
    ):
        results += done
        failures += failed
    if not results:
        raise ValueError(f"All {replications} replications failed: {failures[0]}")
    cautions = [
        Caution(
            ReplicationWarning,
            f"{len(failures)} of {replications} replications failed and were left "
            f"out. The first: {first}",
        )
        for first in failures[:1]
    ]
    return Replications(results, len(failures), cautions)


def run_tasks(
    function: Callable[[Task], Value],
    tasks: Sequence[Task],
    *,
    n_jobs: int = 1,
    description: str = "tasks",
    sizes: Sequence[int] | None = None,
) -> Iterator[Value]:
    """Yield ``function(task)`` for each task, in order, under a progress bar.

    Every task runs with one BLAS thread. That keeps workers from oversubscribing the
    cores, and makes the rounding, and so the results, the same for any ``n_jobs``.
    """
    from joblib.parallel import Parallel, delayed, get_active_backend

    n_jobs = check_jobs(n_jobs)
    sizes = sizes or [1] * len(tasks)
    # The multiprocessing backend hands back all its results at the end.
    streams = get_active_backend()[0].supports_return_generator
    form = "generator" if streams else "list"
    with new_bar(sum(sizes), description) as bar:
        outputs = Parallel(n_jobs, return_as=form, max_nbytes=None)(
            delayed(_run)(function, task, n_jobs != 1) for task in tasks
        )
        with closing(outputs) if streams else nullcontext():  # Ctrl-C cancels the rest
            for output, size in zip(outputs, sizes):
                bar.update(size)
                yield output


def _run(function: Callable[[Task], Value], task: Task, is_worker: bool) -> Value:
    with one_blas_thread(), as_worker() if is_worker else nullcontext():
        return function(task)


def _run_batch(
    function: Callable[[np.random.Generator], Value], entropy: int, numbers: range
) -> tuple[list[Value], list[str]]:
    results, failures = [], []
    for number in numbers:
        try:
            results.append(function(stream(entropy, number)))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            failures.append(str(error))
    return results, failures
