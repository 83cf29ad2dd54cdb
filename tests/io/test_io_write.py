"""Files that results are written to."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from support import AWKWARD_NAMES, COLUMBUS, FORMULA, columbus_weights, points, refused

import spatialkit as sk

W = columbus_weights("queen")
FIT = sk.regress(FORMULA, COLUMBUS, W)
LOCAL = sk.local_moran("crime", W, COLUMBUS, permutations=9999, seed=0)
TEXTS = [*AWKWARD_NAMES, "+1+1", "-A1", "@SUM(A1)", "'=x", "a|b", r"\input{x}"]
AWKWARD = pd.DataFrame({"=1+1": TEXTS, "code": "007", "v": -np.arange(len(TEXTS)) / 8})


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".tex", ".md"])
def test_any_result_in_any_format(tmp_path, suffix):
    results = [FIT, FIT.impacts(), FIT.params, sk.compare(FIT), LOCAL, W, COLUMBUS]
    results += [sk.moran("crime", W, COLUMBUS), sk.check_data(COLUMBUS.assign(c=1)), FIT.wald()]
    for result in results:
        sk.write(result, tmp_path / f"a{suffix}")
    assert [path.name for path in tmp_path.iterdir()] == [f"a{suffix}"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_numbers_and_text_come_back(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    for result, expected in [(FIT, FIT.tidy().reset_index()), (AWKWARD, AWKWARD)]:
        sk.write(result, path)
        pd.testing.assert_frame_equal(sk.read(path), expected, rtol=1e-14)


def test_text_never_becomes_a_formula_or_markup(tmp_path):
    for suffix in ("csv", "xlsx", "tex", "md"):
        sk.write(AWKWARD, tmp_path / f"a.{suffix}")
    sheet = load_workbook(tmp_path / "a.xlsx").active
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    lines = (tmp_path / "a.csv").read_text("utf-8-sig").splitlines()
    assert not any(line.lstrip('"')[0] in "=+-@" for line in lines)
    assert r"\input" not in (tmp_path / "a.tex").read_text("utf-8")
    assert "<b>" not in (tmp_path / "a.md").read_text("utf-8")


def test_a_comparison_keeps_its_standard_errors(tmp_path):
    table = sk.compare(FIT)
    sk.write(table, tmp_path / "a.tex")
    assert (tmp_path / "a.tex").read_text("utf-8") == table.to_latex()
    sk.write(table, tmp_path / "a.md", digits=1)
    assert f"{FIT.params['income']:.1f}\\*" in (tmp_path / "a.md").read_text("utf-8")
    sk.write({"models": table, "impacts": FIT.impacts()}, tmp_path / "a.xlsx")
    numbers = sk.read(tmp_path / "a.xlsx", sheet="models numbers")
    np.testing.assert_allclose(numbers["std_error"][:4], FIT.bse)
    assert numbers.set_index("term")["estimate"]["AIC"] == pytest.approx(FIT.aic)


def test_geopackages(tmp_path):
    path, meuse = tmp_path / "a.gpkg", sk.datasets.load("meuse")
    prediction = sk.idw("zinc", meuse, sk.datasets.load("meuse_grid").iloc[5:9])
    sk.write(LOCAL, path)
    sk.write({"zinc": prediction, "odd": points([[0, 0]] * 2, fid=["a", "a"], geom=[1, 2])}, path)
    back = sk.read(path, layer="a").set_index("id")
    pd.testing.assert_frame_equal(back[LOCAL.table.columns], LOCAL.table)
    zinc = sk.read(path, layer="zinc")
    assert (zinc.crs, zinc["index"].tolist()) == (meuse.crs, [5, 6, 7, 8])
    assert list(sk.read(path, layer="odd")) == ["fid", "geom", "geometry"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".tex", ".md", ".gpkg"])
def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch, suffix):
    def half(path, content):
        with path.open("wb") as file:
            file.write(content[:10])
        raise OSError(28, "No space left on device")

    sk.write(COLUMBUS, path := tmp_path / f"a{suffix}")
    old = path.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", half)
    with refused("No space left"):
        sk.write(LOCAL, path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (old, [path])


def test_mistakes(tmp_path):
    for result, name, message in [
        (FIT, "a.docx", "must end in"),
        (FIT, "a.gpkg", "needs a map"),
        (COLUMBUS.assign(CRIME=1), "a.gpkg", "cannot tell"),
        ({"a": FIT}, "a.tex", "sk.compare"),
        ({"a/b": FIT}, "a.xlsx", "sheet's name"),
        (pd.DataFrame({"a": np.zeros(1_048_576)}), "a.xlsx", "as .csv"),
        (3, "a.csv", "Expected a result"),
        (FIT, "no/a.csv", "Cannot write"),
    ]:
        with refused(message):
            sk.write(result, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_symbols_that_pdflatex_lacks_become_mathematics(tmp_path):
    sk.write(pd.DataFrame({"Δ CO₂ ≥ β": ["mi\u0301ra a--b"]}), tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text("utf-8")
    assert r"$\Delta$ CO$_2$ $\ge$ $\beta$" in text
    assert "míra a-{}-b" in text


def test_a_distance_matrix_keeps_its_labels(tmp_path):
    sk.write(sk.distances(COLUMBUS.iloc[[4, 9]]), tmp_path / "d.csv")
    assert pd.read_csv(tmp_path / "d.csv")["index"].tolist() == [4, 9]


def test_counts_and_large_numbers_are_printed_in_full(tmp_path):
    table = pd.DataFrame({"people": [1234567.0, 13, np.nan], "income": [2345678.25, 1, 0.5]})
    sk.write(table, tmp_path / "table.md")
    rows = (tmp_path / "table.md").read_text().splitlines()
    assert rows[2:4] == ["| 1234567 | 2345678.250 |", "| 13 | 1.000 |"]
