"""Look for calls whose time jumps from 3,000 units to 30,000.

    python benchmarks/cliffs.py [MODEL ...]

Each member of each result is tried under a cap on time and memory. Those that take
over two seconds, and 25 times as long as on the smaller map, are printed.
"""

import os
import signal
import sys
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from growth import as_counts, table_of
from measure import alone, timed
from panels import panel
from regression import problem

import pysal_aniso as aniso

SECONDS, GIGABYTES = 120, 8
ARGUMENTS = {
    "correlation": ([0],),
    "shock": (0,),
    "plot_shock": (0,),
    "simulate": (10,),
}
# These need arguments of their own, or repeat the fit many times by design.
SKIPPED = "test homogeneity_test correlogram to_raster save explore".split()


def builders(n):
    w, xy, x, y = problem("Delaunay", n)
    even, counts = aniso.FourierWeights(w, xy, ["cos2", "sin2"]), as_counts(y)
    names = "ML_Lag ML_Error ML_CAR ML_SAC ML_SARMA ML_MESS GM_Lag GMM_Error".split()
    found = {name: partial(getattr(aniso, name), y, x, w=even) for name in names}
    found["ML_Matern"] = partial(aniso.ML_Matern, y, x, xy)
    found["counts_car"] = partial(aniso.ML_CAR, counts, x, even, family="poisson")
    found["counts_field"] = partial(aniso.ML_Matern, counts, x, xy, family="poisson")
    found["select_model"] = partial(aniso.select_model, y, x, even)
    found["LocalAnisotropy"] = partial(aniso.LocalAnisotropy, y, x, w, xy, seed=0)
    sectors = aniso.SectorWeights(w, xy)
    for kind in aniso.SectorMoran, aniso.SectorMoranLocal:
        found[kind.__name__] = partial(kind, y, sectors, seed=0)
    found["Correlogram"] = partial(
        aniso.Correlogram, y, xy, max_distance=5.6 / n**0.5, seed=0
    )
    for family, response in ("gaussian", y), ("poisson", counts):
        for call in aniso.isotropy_verdict, aniso.isotropy_report:
            found[f"{call.__name__}_{family}"] = partial(
                call, table_of(1e5 * xy, x, response), "y ~ a + b", family=family
            )
    return found | panel_builders(n), (xy[:1000] + 1e-3, x[:1000])


def panel_builders(n, periods=10):
    w, xy, x, y = panel(n, periods)
    even, first = (aniso.FourierWeights(w, xy, h) for h in (["cos2", "sin2"], 1))
    levels = y - y.min() + 1
    long = table_of(1e5 * xy.repeat(periods, 0), x.reshape(-1, 2), y.ravel())
    long["unit"], long["period"] = np.divmod(np.arange(len(long)), periods)
    return {
        "ML_LagFE": partial(aniso.ML_LagFE, y, x, even),
        "ML_ErrorFE": partial(aniso.ML_ErrorFE, y, x, even),
        "SpaceTime": partial(aniso.SpaceTime, y, first),
        "PanelDependence": partial(aniso.PanelDependence, y, even),
        "LDMS": partial(aniso.LDMS, levels, w, tau=1),
        "DirectionalMoran": partial(aniso.DirectionalMoran, levels, w, seed=0),
        "panel_report": partial(
            aniso.isotropy_report, long, "y ~ a", unit="unit", period="period"
        ),
    }


def give_up(*_):
    raise TimeoutError


def times(name, n):
    """Seconds by member; infinite beyond the cap. A refusal counts as an answer."""
    found, new_places = builders(n)
    seconds, result = timed(found[name])
    taken = {"the call": seconds}

    def use(member):
        value, arguments = getattr(result, member), ARGUMENTS.get(member, ())
        if member == "predict" and isinstance(result, aniso.ML_Matern):
            arguments = new_places
        if member == "predict" and isinstance(result, aniso.LDMS):
            arguments = (new_places[0] + 0.5,)
        return value(*arguments) if callable(value) else value

    signal.signal(signal.SIGALRM, give_up)
    for member in dir(type(result)):
        if member.startswith(("_", "from_")) or member in SKIPPED:
            continue
        signal.alarm(SECONDS)
        try:
            taken[member] = timed(partial(use, member))[0]
        except (TimeoutError, SystemError):  # a kernel turns one into the other
            taken[member] = np.inf
        except (ValueError, AttributeError, NotImplementedError):
            taken[member] = 0
        signal.alarm(0)
        plt.close("all")
    return taken


def both(name):
    return times(name, 3000), times(name, 30_000)


if __name__ == "__main__":
    os.environ["PYSAL_ANISO_MEMORY_GB"] = str(GIGABYTES)
    for name in sys.argv[1:] or builders(100)[0]:
        (small, large), peak = alone(both, name)
        slowest = max(large, key=large.get)
        print(
            f"{name}: {len(large)} calls, {peak / 1e6:,.0f} MB; the slowest is", end=" "
        )
        print(f"{slowest}, {large[slowest]:.1f} s", flush=True)
        if refused := [m for m in large if small[m] and not large[m]]:
            print("  refused on the larger map alone:", *refused)
        for member, seconds in large.items():
            if seconds > max(2, 25 * small[member]):
                print(f"  {member}: from {small[member]:.2f} s to {seconds:.1f} s")
