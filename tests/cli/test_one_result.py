"""One table gives one result, however it was saved."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pandas.testing import assert_frame_equal

from pysal_aniso.cli import main
from pysal_aniso.cli.weights import WeightsFile
from pysal_aniso.inputs.spellings import merge_categories
from pysal_aniso.reading.reader import Reader


def workbook(table, path, epoch=None, **options):
    book = openpyxl.Workbook(**options)
    book.epoch = epoch or book.epoch
    book.create_sheet("notes").append(["Sampled by the survey"])
    for row in [table.columns, *table.astype(object).where(table.notna(), None).values]:
        book.active.append(list(row))
    book.save(path)


WRITERS = {
    "iso.csv": lambda t, p: t.to_csv(p, index=False),
    "german.csv": lambda t, p: t.to_csv(
        p, sep=";", decimal=",", date_format="%d.%m.%Y", encoding="cp1252"
    ),
    "us.csv": lambda t, p: t.to_csv(p, date_format="%m/%d/%y"),
    "words.csv": lambda t, p: t.to_csv(p, date_format="%d-%b-%Y"),
    "packed.csv": lambda t, p: t.to_csv(p, date_format="%Y%m%d"),
    "a.xlsx": workbook,
    "1904.xlsx": lambda t, p: workbook(t, p, CALENDAR_MAC_1904),
    "strict.xlsx": lambda t, p: workbook(t, p, iso_dates=True),
    "a.dta": lambda t, p: t.to_stata(p, convert_dates={"day": "td"}, version=118),
    "a.parquet": lambda t, p: t.to_parquet(p),
    "typed.parquet": lambda t, p: (
        t.astype({"use": "category"}).assign(day=t["day"].dt.date).to_parquet(p)
    ),
}


def table_of(seed, periods):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(8, 9, (24, 2)), columns=["lon", "lat"])
    table["id"] = [f"Köln {at:02}" for at in range(24)]
    start = pd.Timestamp(1990, 1, 1) + pd.Timedelta(days=rng.integers(9000))
    if periods:
        days = pd.DataFrame({"day": pd.date_range(start, periods=periods, freq="7D")})
        table = table.merge(days, how="cross")
    else:
        table["day"] = start + pd.to_timedelta(rng.integers(0, 900, 24), "D")
    table["use"] = rng.choice(["forêt", "pasture"], len(table))
    table["v"] = rng.normal(size=len(table)).round(9)
    table.loc[3, "v"], table.loc[5, "use"] = np.nan, "PASTURE\u00a0"
    return table.sample(frac=1, random_state=seed, ignore_index=True).round(
        {"lon": 9, "lat": 9}
    )


def result(path, capsys, *options):
    assert main(["report", str(path), "--id", "id", "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("seed", range(3))
def test_every_format_gives_the_table_that_was_saved(tmp_path, seed):
    table = table_of(seed, periods=0)
    meant = table.set_index("id")[["v", "day", "use"]].replace(
        "PASTURE\u00a0", "pasture"
    )
    for name, write in WRITERS.items():
        write(table, tmp_path / name)
        data = Reader("v ~ day + use", "id").read(tmp_path / name)
        data["use"] = merge_categories(data["use"], "use")[0]
        assert_frame_equal(
            pd.DataFrame(data[list(meant)]).astype(meant.dtypes),
            meant,
            check_names=False,
        )


@pytest.mark.parametrize("periods", [0, 7])
def test_every_format_gives_one_report(tmp_path, capsys, periods):
    table, p_values = table_of(3, periods), []
    options = ["--formula", "v ~ use + day"]
    if periods:
        options = ["--formula", "v ~ use", "--period", "day"]
        table.loc[0, "id"] = table.loc[0, "id"].replace(" ", "\u00a0").upper()
    for name in "german.csv", "1904.xlsx", "a.dta", "a.parquet":
        WRITERS[name](table, tmp_path / name)
        found = result(tmp_path / name, capsys, *options)
        p_values.append([test["p_value"] for test in found["tests"].values()])
        assert found["n"] == (24 if periods else 23)
    assert p_values[1:] == p_values[:-1]


def test_the_command_asks_for_the_order_of_dates_only_if_it_matters(tmp_path, capsys):
    table, path = table_of(0, 0), tmp_path / "a.csv"
    table["day"] = ["03/04/2021", "05/04/2021", "04/06/2021"] * 8
    table.to_csv(path)
    assert main(["report", str(path), "--formula", "v ~ day"]) == 1
    error = capsys.readouterr().err
    assert "'03/04/2021' on line 2" in error and "--dates dmy" in error
    cautions = result(path, capsys, "--formula", "v ~ day", "--dates", "mdy")[
        "cautions"
    ]
    assert any("'03/04/2021' is 4 March 2021" in caution for caution in cautions)
    result(path, capsys, "--formula", "v ~ C(day)")


def test_one_stray_byte_changes_no_other_label(tmp_path):
    table_of(0, 0).to_csv(path := tmp_path / "a.csv")
    path.write_bytes(path.read_bytes().replace(b"pasture", b"pasture\xa0", 1))
    data = Reader("v ~ use", "id").read(path)
    assert merge_categories(data["use"], "use")[0].nunique() == 2
    assert "Köln 00" in data.index


def test_totals_are_left_out_and_a_lone_category_is_named(tmp_path):
    table = table_of(0, 0).drop(columns="day")
    table.loc[0, "use"] = "pasure"
    table.loc[24] = {"id": "Total", **table[["lon", "lat", "v"]].sum()}
    table.to_csv(path := tmp_path / "a.csv", index=False)
    reader = Reader("v ~ use", crs="planar")
    assert len(reader.read(path)) == 24
    assert "line 26" in reader.notes[0] and "'pasure'. Check" in reader.notes[1]


def test_a_misspelt_unit_keeps_its_links(tmp_path):
    table = table_of(0, 3).sort_values(["id", "day"], ignore_index=True)
    table["lon"], table["lat"] = table.index // 3, 0
    names = table["id"].str.replace(" ", "_").unique()
    links = [f"{a} {b} 1\n{b} {a} 1" for a, b in zip(names, names[1:])]
    (tmp_path / "a.gwt").write_text("\n".join(["24", *links]), "utf-8")
    table.loc[0, "id"] = "köln 00"
    table.to_csv(tmp_path / "a.csv")
    reader = Reader("v ~ 1", "id", period="day")
    w = WeightsFile(tmp_path / "a.gwt", reader).on(reader.read(tmp_path / "a.csv"))
    assert len(w) == 24 and w.ids[0] == "Köln 00" and w.matrix[0, 1] == 1
