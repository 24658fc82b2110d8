"""What may share a row of a comparison: equal terms, and likelihoods of one sample."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso.inputs.labels import is_positional, positions_in

Factor = tuple[str, str, str]  # a variable, its class, and the reference class


class Term(NamedTuple):
    """What a coefficient belongs to, however a formula spelt it."""

    factors: tuple[Factor, ...]
    lag: str = ""  # such as "W"
    mark: str = ""  # tells apart rows that are otherwise alike

    @classmethod
    def named(cls, name: str) -> "Term":
        return cls(((name, "", ""),))


@dataclass
class Row:
    """One term. Its numbers are fits x quantities, with NaN where a fit lacks it."""

    spellings: list[str] = field(default_factory=list)
    numbers: dict[int, dict[str, float]] = field(default_factory=dict)
    title: str = ""

    def of(self, quantity: str, fits: int) -> list[float]:
        return [self.numbers.get(at, {}).get(quantity, np.nan) for at in range(fits)]


def term_rows(
    tables: list[pd.DataFrame],
    terms: list[Mapping[str, Term]],
    rename: Mapping[str, str],
) -> dict[Term, Row]:
    """The rows of all fits, in order of appearance. ``terms`` are those of formulas."""
    meant: dict[str, set[Term]] = {}
    for own in terms:
        for name, term in own.items():
            meant.setdefault(name, set()).add(term)
    # A column of a table is what the formulas mean by its name, if they agree.
    agreed = {name: min(found) for name, found in meant.items() if len(found) == 1}
    rows: dict[Term, Row] = {}
    for at, (table, own) in enumerate(zip(tables, terms)):
        for name, numbers in table.iterrows():
            term = own.get(name) or agreed.get(name) or Term.named(name)
            while at in rows.get(term, Row()).numbers:  # spreg lets names repeat
                term = term._replace(mark=term.mark + "'")
            row = rows.setdefault(term, Row())
            row.spellings.append(name)
            row.numbers[at] = numbers.to_dict()
    shared, seen = references(list(rows)), Counter[str]()
    for term, row in rows.items():
        title = _title(term, row.spellings, rename)
        if own_ones := [r for v, _, r in term.factors if r and v not in shared]:
            title += f" (ref. {', '.join(own_ones)})"
        row.title = title + "'" * seen[title]
        seen[title] += 1
    return rows


def references(terms: list[Term]) -> dict[str, str]:
    """The reference class of each variable on which all these terms agree."""
    pairs = dict.fromkeys((v, r) for term in terms for v, _, r in term.factors if r)
    counts = Counter(variable for variable, _ in pairs)
    return {variable: own for variable, own in pairs if counts[variable] == 1}


def _title(term: Term, spellings: list[str], rename: Mapping[str, str]) -> str:
    """The title of the row itself, or one made of those of its variables."""
    for name in spellings:
        if name in rename:
            return rename[name]
    lead = [term.lag] * bool(term.lag)
    for name in spellings:
        bare = name.removeprefix(f"{term.lag}_" * len(lead)).removesuffix(term.mark)
        if bare in rename:
            return " × ".join([*lead, rename[bare]]) + term.mark
    if not any(variable in rename for variable, _, _ in term.factors):
        return spellings[0]
    titles = [
        rename.get(variable, variable) + (f": {level}" if level else "")
        for variable, level, _ in term.factors
    ]
    return " × ".join([*lead, *titles]) + term.mark


@dataclass(frozen=True, eq=False)
class Observed:
    """What a likelihood is the density of."""

    y: np.ndarray  # in the caller's order, and less any fixed effects
    labels: pd.Index | None = None
    family: str = "gaussian"
    trials: np.ndarray | float = 1.0
    effects: str = ""  # and anything else that decides what a panel's likelihood counts
    rank: int = 0  # of the effects of each period

    def differs_by(self, other: "Observed") -> str:
        """Why the two likelihoods cannot be compared; nothing if they can."""
        if self.family != other.family:
            return "another family"
        if (self.effects, self.rank) != (other.effects, other.rank):
            return "other fixed effects"
        if self.y.shape != other.y.shape:
            return "other rows"
        # One complex number holds a row's y and its trials.
        ours, theirs = self.y + 1j * self.trials, other.y + 1j * other.trials
        order = np.arange(len(ours))
        if self.labels is not None and other.labels is not None:
            found = positions_in(other.labels, self.labels)
            is_renumbered = is_positional(self.labels) or is_positional(other.labels)
            if (found >= 0).all():
                order = found
            elif (found >= 0).any() and not is_renumbered:
                return "other rows"
        pairs = [(ours, theirs), (ours, theirs[order])]
        # Values that seldom tie tell their rows, in any order and under any labels.
        if len(np.unique(self.y)) > min(self.y.size / 2, 50):
            pairs.append((np.sort(ours, None), np.sort(theirs, None)))
        if any(np.allclose(*pair, rtol=0, atol=1e-6 * self.y.std()) for pair in pairs):
            return ""
        return "another response, or another scale of it"


def incomparable(samples: list[Observed | None]) -> dict[int, tuple[int, str]]:
    """The fits whose likelihoods are left out: each with one it differs from, and how.

    The largest set of comparable fits is kept, if it holds more than one.
    """
    known = {at: sample for at, sample in enumerate(samples) if sample is not None}
    sets: dict[int, list[int]] = {}
    for at, sample in known.items():
        like = (first for first in sets if not sample.differs_by(known[first]))
        sets.setdefault(next(like, at), []).append(at)
    if len(sets) < 2:
        return {}
    first, kept = max(sets.items(), key=lambda found: len(found[1]))
    others = {at: first for at in known if at not in kept}
    if len(kept) == 1:
        others = {first: min(others)} | others
    return {at: (to, known[at].differs_by(known[to])) for at, to in others.items()}
