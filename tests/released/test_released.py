"""A program written against any release keeps working, and keeps its numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

import survey

HERE = Path(__file__).parent
RECORDS = sorted(HERE.glob("*.json"))
# Defaults that gave a wrong result: (callable, argument, released default) -> today's.
# The released value is still accepted, and still means what it did.
CORRECTED = {
    # Resampling units finds movement in shocks that a region shares.
    ("pysal_aniso.LDMS.bootstrap", "resample", "'units'"): "'periods'"
}

# Results that were wrong, as docs/corrections.md explains: class -> today's numbers.
CORRECTED_RESULTS = json.loads((HERE / "corrected" / "results.json").read_text())


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def breaks(old, new):
    """Whether some call that fits the old arguments fails, or means another thing."""
    placed = [a for a in old if a[1] == "POSITIONAL_OR_KEYWORD"]
    added = [a for a in new if a not in old]
    return (
        new[: len(placed)] != placed
        or any(a not in new for a in old)
        or any(a[2] is None and not a[1].startswith("VAR") for a in added)
    )


def test_a_break_is_noticed():
    y, k = ["y", "POSITIONAL_OR_KEYWORD", None], ["k", "POSITIONAL_OR_KEYWORD", "8"]
    assert not breaks([y], [y, k])
    for changed in [k, y], [y], [y, [*k[:2], "9"]], [y, k, ["n", "KEYWORD_ONLY", None]]:
        assert breaks([y, k], changed)


def test_names_arguments_and_defaults(released):
    now = survey.signatures()
    then = {
        name: [[a, kind, CORRECTED.get((name, a, d), d)] for a, kind, d in old or []]
        for name, old in released.items()
        if name.startswith("pysal_aniso")
    }
    assert not set(then) - set(now)
    assert not [name for name, old in then.items() if old and breaks(old, now[name])]


def test_flags(released):
    assert set(released["flags"]) <= set(survey.flags())


def corrected(then, changes):
    if not isinstance(changes, dict):
        return changes
    return {k: corrected(v, changes[k]) if k in changes else v for k, v in then.items()}


def assert_same(now, then, where):
    if isinstance(then, dict):
        for key, value in then.items():
            assert_same(now[key], value, f"{where}: {key}")
    else:
        now, then = np.array(now, float)[: len(then)], np.array(then, float)
        np.testing.assert_allclose(now, then, rtol=1e-5, atol=1e-7, err_msg=where)


@pytest.mark.parametrize("case", survey.CASES)
def test_attributes_json_keys_and_results(case):
    now = survey.results(case)
    records = [json.loads(path.read_text()).get(case, {}) for path in RECORDS]
    assert records[-1], "The latest release has no record of this case."
    for name, then in (item for record in records for item in record.items()):
        assert not set(then["attributes"]) - set(now[name]["attributes"]), name
        assert not set(then["keys"]) - set(now[name]["keys"]), name
        numbers = corrected(then["numbers"], CORRECTED_RESULTS.get(name, {}))
        assert_same(now[name]["numbers"], numbers, name)
