"""Our replication of the five source studies, beside the published figures.

    python benchmarks/replicate.py DATA_FOLDER

Prints the tables of docs/replication.md, which names the publishers. The folder needs
these files and columns; the last three rows are for benchmarks/spacetime.py.

    us_counties.gpkg                      fips, basin
    soybeans_2014.csv                     fips, yield_bu_acre
    iowa_corn.csv                         fips, year, yield_bu_acre
    state_gdp.csv                         state_fips, year, gdp_per_capita
    italy_waste.gpkg                      swc_2004, swc_2009
    countries_1900.csv                    lon, lat, density
    irish_wind.csv                        date, and one for each station
    irish_wind_stations.csv               code, lon, lat
    travel/budmoth.csv, travel/radar.csv  id, x, y, period, value
"""

import argparse
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph

import pysal_aniso as aniso

TEXTBOOK = {"robust": None, "unit_free": False}


def show(title, heads, rows):
    print(f"\n## {title}\n\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")


def fixed(value, digits):
    text = f"{value:.{digits}f}".replace("nan", "")
    return "< 0.001" if text == "0.000" else text


def contiguity(shapes, rook=False):
    return Graph.build_contiguity(shapes, rook=rook)


def soybeans(data, counties):
    yields = pd.read_csv(data / "soybeans_2014.csv", dtype={"fips": str}).set_index(
        "fips"
    )
    counties = counties.join(yields, how="inner")
    y, w = np.log(counties["yield_bu_acre"]), contiguity(counties).transform("r")
    x = pd.get_dummies(counties["basin"], drop_first=True)
    xy = counties.centroid.get_coordinates().to_numpy()
    ours = aniso.compare_harmonics(
        y,
        x,
        w,
        xy,
        method="lr",
        information="observed",
        replications=999,
        seed=0,
        **TEXTBOOK,
    )
    free, default = (
        aniso.compare_harmonics(y, x, w, xy, method=m) for m in ("lr", "robust")
    )
    paper = {
        "rho": [0.4194, 0.4190, 0.4192, 0.4200, 0.4189, 0.4190, 0.4186],
        "logll": [603.31, 605.85, 606.94, 610.58, 612.37, 612.77, 613.95],
        "p": [np.nan, 0.07899, 0.12278, 0.02408, 0.02033, 0.04119, 0.04626],
    }
    columns = {
        "rho, paper": (paper["rho"], 4),
        "here": (ours["mean"], 4),
        "its standard error": (ours["mean_std_err"], 4),
        "log-likelihood, paper": (paper["logll"], 2),
        "here ": (ours["logll"], 2),
        "p, paper": (paper["p"], 3),
        "here  ": (ours["p_value"], 3),
        "allowing for the search": (ours["p_adjusted"], 3),
        "unit-free LR": (free["p_value"], 3),
        "default test": (default["p_value"], 3),
    }
    rows = [
        [count, *(fixed(values[count], digits) for values, digits in columns.values())]
        for count in range(7)
    ]
    show("Soybeans", ["harmonics", *map(str.strip, columns)], rows)

    dw, rows = aniso.FourierWeights(w, xy, 3), []
    units = {
        "bushels per acre": 1,
        "kg per hectare": 67.212388,
        "tonnes per hectare": 0.067212388,
    }
    fits = {
        name: aniso.ML_Lag(y + np.log(factor), x, dw, **TEXTBOOK)
        for name, factor in units.items()
    }
    fits["bushels, islands dropped"] = aniso.ML_Lag(
        y, x, dw, islands="drop", **TEXTBOOK
    )
    fits["any, by default"] = aniso.ML_Lag(y, x, dw)
    for name, fit in fits.items():
        rows.append(
            [
                name,
                f"{fit.isotropic.rho:.2f}",
                fixed(fit.isotropy_test("lr").p_value, 3),
            ]
        )
    show(
        "Soybeans by unit",
        ["unit of yield", "isotropic rho", "LR p, three harmonics"],
        rows,
    )


def iowa(data, counties):
    counties = counties[counties.index.str.startswith("19")].to_crs(26915)
    corn = pd.read_csv(data / "iowa_corn.csv", dtype={"fips": str}).query(
        "year <= 2007"
    )
    wide = corn.pivot(index="fips", columns="year", values="yield_bu_acre")
    rows = [["paper", 0.17, 0.19, 0.15, "", ""]]
    paper = {"period_effects": False, "method": "lr"}
    for name, rook, options in (
        ("queen", False, paper),
        ("rook", True, paper),
        ("rook, period effects", True, {"method": "lr"}),
        ("rook, by default", True, {}),
    ):
        dw = aniso.AxisWeights(contiguity(counties, rook), counties)
        panel = aniso.PanelDependence(wide, dw, **options)
        means = (
            f"{value:.2f}" for value in (panel.isotropic.mean(), *panel.spatial.mean())
        )
        rows.append(
            [
                name,
                *means,
                (panel.table["p_value"] < 0.05).sum(),
                panel.table["near_boundary"].sum(),
            ]
        )
    show(
        "Iowa corn",
        [
            "",
            "isotropic",
            "W-E",
            "S-N",
            "years that reject isotropy",
            "years near the boundary",
        ],
        rows,
    )


def states(data, counties):
    shapes = counties.dissolve(counties.index.str[:2])
    gdp = pd.read_csv(data / "state_gdp.csv", dtype={"state_fips": str})
    wide = gdp.pivot(index="state_fips", columns="year", values="gdp_per_capita")
    w = contiguity(shapes, rook=True).transform("r")
    ldms = aniso.LDMS(wide, w, extent=(0.4, 1.6), log=False)

    def marked(test):
        tested = test.table[["p_y", "p_wy"]].notna().any(axis=1).sum()
        plain, strict = (
            test.significant(fdr=fdr).any(axis=1).sum() for fdr in (False, True)
        )
        return (
            f"{plain:,} of {tested:,} points; {strict:,} at a 5% false discovery rate"
        )

    density = ldms.forecast(seed=0).density.loc[0.65:1.4]
    inside = (
        density["observed"].between(density["ci_lower"], density["ci_upper"]).mean()
    )
    steady = "; ".join(
        f"({row.y:.2f}, {row.wy:.2f}), {row.units} in reach"
        for row in ldms.attractors().table.itertuples()
    )
    moran = aniso.DirectionalMoran(wide, w, relative=True, permutations=0).moran
    scores = ldms.backtest(split=2003, seed=0).table
    paper = ldms.backtest(split=2003, seed=0, resample="vectors").table
    covered = [table.loc["ldms", "coverage"] for table in (scores, paper)]
    rows = [
        ["movement vectors", 833, len(ldms.vectors)],
        [
            "Moran's I, 1987 and 2013",
            "0.10, 0.13",
            ", ".join(f"{value:.2f}" for value in moran),
        ],
        ["regions of steadiness", "just below (1, 1); (1.3, 1.1); (1, 1.3)", steady],
        [
            "movement, the paper's bootstrap",
            "convergence confirmed",
            marked(ldms.bootstrap(resample="vectors", min_units=1, seed=0)),
        ],
        ["movement, the default bootstrap", "", marked(ldms.bootstrap(seed=0))],
        [
            "local spatial dependence, shuffling states",
            "pervasive",
            marked(ldms.permute(seed=0, resample="units")),
        ],
        [
            "local spatial dependence, the default test",
            "",
            marked(ldms.permute(seed=0)),
        ],
        [
            "50-year forecast",
            "not different from 2013",
            f"the 2013 density is inside the band over {inside:.0%} of 0.65 to 1.4",
        ],
        [
            "back-test, 2003 to 2013 (CRPS)",
            "",
            ", ".join(f"{name} {value:.3f}" for name, value in scores["crps"].items()),
        ],
        [
            "outcomes inside its 95% intervals",
            "",
            f"{covered[0]:.0%}; with the paper's forecast, {covered[1]:.0%}",
        ],
    ]
    show("US states", ["", "paper", "here"], rows)


def italy(data):
    provinces = gpd.read_file(data / "italy_waste.gpkg")
    dw = aniso.AxisWeights(
        contiguity(provinces).transform("r"), provinces, north="grid"
    )
    levels = provinces["swc_2004"] / 100, provinces["swc_2009"] / 100
    fit = aniso.beta_convergence(*levels, dw, periods=5, missing="drop", **TEXTBOOK)
    chosen, table = fit.selection, fit.selection.table
    tests = {
        "Moran's I of residuals": 0.539,
        "LM error": 64.226,
        "LM lag": 40.089,
        "robust LM error": 25.137,
        "robust LM lag": 0.999,
        "LM error, lag residuals": 5.684,
    }
    rows = [
        (f"beta, {name}", value, fit.table["beta"][name])
        for name, value in (("ols", -0.540), ("lag", -0.362), ("error", -0.639))
    ]
    rows += [("rho", 0.461, chosen.lag.rho), ("lambda", 0.652, chosen.error.lam)]
    rows += [(name, value, table["statistic"][name]) for name, value in tests.items()]
    rows += [
        (f"AIC, {name}", value, table["aic"][name])
        for name, value in (
            ("OLS", 166.58),
            ("lag model", 139.34),
            ("error model", 119.03),
        )
    ]
    shown = [[name, theirs, f"{ours:.3f}"] for name, theirs, ours in rows]
    shown += [["preferred", "error", chosen.preferred]]
    for title, method in ("LR", "lr"), ("default test", "robust"):
        test = chosen.model.isotropy_test(method)
        shown.append([f"p, isotropy of two axes, {title}", "", f"{test.p_value:.3f}"])
    show("Italian waste collection", ["", "slides", "here"], shown)


def countries(data):
    table = pd.read_csv(data / "countries_1900.csv").dropna()
    points = gpd.GeoSeries.from_xy(table["lon"], table["lat"], crs=4326)
    settings = [
        (table["density"], {"statistic": "pearson", "isolates": "zero"}),
        (np.log(table["density"]), {"statistic": "pearson", "isolates": "zero"}),
        (np.log(table["density"]), {"statistic": "pearson"}),
        (np.log(table["density"]), {}),
    ]
    found = [
        aniso.Correlogram(y, points, 500, permutations=0, **options).table
        for y, options in settings
    ]
    rows = [
        [
            f"{500 * ring:,} to {500 * ring + 500:,}",
            found[0]["pairs"][ring],
            *(f"{own['statistic'][ring]:.2f}" for own in found),
        ]
        for ring in (0, 1, 2, 4, 10, 30)
    ]
    show(
        "Country densities",
        [
            "km",
            "pairs",
            "the post's statistic",
            "of log density",
            "isolates left out",
            "Moran's I",
        ],
        rows,
    )


def verdicts(data, counties):
    yields = pd.read_csv(data / "soybeans_2014.csv", dtype={"fips": str})
    studies = {
        "turnout": (
            aniso.datasets.load_turnout()[0],
            "pc_turnout ~ pc_college + pc_homeownership + pc_income",
        ),
        "wheat": (aniso.datasets.load_wheat()[0], "`yield` ~ 1"),
        "soybeans": (
            counties.join(yields.set_index("fips"), how="inner"),
            "np.log(yield_bu_acre) ~ C(basin)",
        ),
    }
    for name, (table, formula) in studies.items():
        verdict = aniso.isotropy_verdict(table, formula)
        print(f"\n{name}: {verdict!r}\n{verdict.tests}\n{verdict.sensitivity}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    data = parser.parse_args().data
    warnings.simplefilter("ignore")
    counties = gpd.read_file(data / "us_counties.gpkg").set_index("fips")
    for study in soybeans, iowa, states, verdicts:
        study(data, counties)
    italy(data)
    countries(data)


if __name__ == "__main__":
    main()
