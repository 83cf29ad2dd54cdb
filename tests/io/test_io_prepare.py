"""Joining, reshaping and checking."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import CIGARETTES, COLUMBUS, STATES, allowing, points, refused, shuffled, warns

import spatialkit as sk

PLACES = CIGARETTES.drop_duplicates("state")[["state", "geometry"]]
TABLE = pd.DataFrame(CIGARETTES[["state", "year", "sales", "price"]])


def places(*ids):
    return points([[i, 0] for i in range(len(ids))], id=list(ids))


def test_a_join_goes_by_id_and_keeps_the_order_of_the_map():
    joined = sk.join(PLACES, shuffled(TABLE), on="state", time="year")
    data = pickle.loads(pickle.dumps(joined)).to_geodataframe()
    assert joined.ok
    assert joined.to_frame().empty
    assert data.crs == PLACES.crs
    assert data["state"].tolist() == CIGARETTES["state"].tolist()
    assert data.sort_values(["state", "year"])["sales"].tolist() == TABLE["sales"].tolist()


@pytest.mark.parametrize(
    ("place", "row", "cause", "loose"),
    [
        ("01001", 1001, "leading zeros", True),
        ("1001", 1001.0, "number against text", True),
        ("Plzeň", " PLZEN", "capitals, accents or spaces", True),
        ("01001", "0500000US01001", "prefix", True),
        ("Mississippi", "Missisippi", "similar spelling", False),
        ("CZ010", "CZ01", "total or larger region", False),
        ("01001", "01000", "total or larger region", False),
        ("CZ010", "CZ020", "not on the map", False),
    ],
)
def test_likely_causes(place, row, cause, loose):
    table = pd.DataFrame({"key": [row], "v": [7]})
    with warns("0 of 1 place"):
        joined = sk.join(places(place), table, on="id", table_on="key")
    assert joined.to_frame()["cause"][0] == cause
    assert joined.to_geodataframe()["v"].isna().all()
    assert cause in joined.explain().lower()
    with allowing("0 of 1"):
        assert sk.join(places(place), table, on="id", table_on="key", match="loose").ok == loose


def test_a_loose_join_never_chooses_between_two():
    table = pd.DataFrame({"id": ["1", "b", None], "v": [1, 2, 3]})
    with warns("no id"):
        joined = sk.join(places("01", "001", "B"), table, on="id", match="loose", keep="matched")
    assert joined.to_geodataframe()[["id", "v"]].to_numpy().tolist() == [["B", 2]]


def test_a_join_refuses_to_multiply_rows():
    with refused("pass time="):
        sk.join(PLACES, TABLE, on="state")
    with refused("dissolve"):
        sk.join(CIGARETTES, TABLE, on="state")
    with refused("comes first"):
        sk.join(TABLE, PLACES, on="state")


def test_a_join_on_the_index_and_with_a_shared_column():
    table = pd.DataFrame({"id": [2, 1], "v": [20, 10]}).set_index("id")
    data = sk.join(places(1, 2).assign(v=0).set_index("id"), table, on="id").to_geodataframe()
    assert data["v_table"].to_dict() == {1: 10, 2: 20}


def test_to_long_undoes_a_pivot():
    wide = TABLE.pivot(index="state", columns="year")
    wide.columns = [f"{name}_{year}" for name, year in wide.columns]
    pd.testing.assert_frame_equal(sk.to_long(wide.iloc[:, ::-1], id="state")[TABLE.columns], TABLE)
    on_map = sk.to_long(PLACES.join(wide, on="state").assign(area_2011=1), id="state")
    assert on_map.crs == PLACES.crs
    assert "area_2011" in on_map


def test_to_long_with_quarters_gaps_and_mistakes():
    wide = pd.DataFrame({"id": ["a"], "2020-Q2": [2], "2020-Q1": [1]})
    assert sk.to_long(wide, id="id", time="t")["t"].tolist() == ["2020-Q1", "2020-Q2"]
    uneven = pd.DataFrame({"id": ["a"], "u1990": 1, "u2000": 2, "v2000": 3, "v2010": 4})
    np.testing.assert_array_equal(sk.to_long(uneven, id="id")["v"], [np.nan, 3, 4])
    for data, message in [
        (pd.concat([wide, wide]), "Several rows"),
        (wide[["id"]].assign(hr90=1), "no four-digit year"),
        (wide.assign(year=1), "'year' already"),
    ]:
        with refused(message):
            sk.to_long(data, id="id")


def test_clean_data_pass(queen):
    report = sk.check_data(COLUMBUS, queen)
    assert report.ok
    assert report.to_frame().empty
    assert "Nothing was found" in repr(report)
    assert "0 problems" in report.explain()
    assert sk.check_data(CIGARETTES, STATES, time="year").ok


def test_every_problem_is_listed_at_once(columbus):
    with allowing("no neighbour"):
        w = sk.weights.distance_band(columbus, 0.45, id="id")
    data = pd.concat([columbus[1:], columbus[5:6]], ignore_index=True)
    data = data.set_crs(None, allow_override=True).assign(**{"<b>": 1, "text": "1,5"})
    data.loc[0, ["id", "crime", "text"]] = 99, np.nan, "<5"
    data.loc[1, ["income", "house_value", "geometry"]] = np.inf, -999, None
    report = sk.check_data(data, w)
    ids = report.to_frame().set_index("problem")["ids"]
    assert not report.ok
    assert set(ids.index) >= {"islands", "CRS", "constant", "numbers as text", "no geometry"}
    assert (ids["duplicates"], ids["not in the data"]) == ([6], [1, 2])
    assert ids["not in the weights"] == ids["missing values"] == [99]
    assert ids["infinite values"] == ids["missing-value codes"] == [3]
    assert "<b>" not in report._repr_html_() + report.explain()._repr_html_()


def test_panel_gaps_and_ids_written_in_two_ways(columbus, queen):
    found = sk.check_data(CIGARETTES[1:].query("year != 1970"), STATES, time="year").to_frame()
    assert found.set_index("problem")["ids"]["panel gaps"] == ["Alabama"]
    assert "periods" in found["problem"].tolist()
    assert "two ways" in sk.check_data(columbus.astype({"id": str}), queen).explain()


@pytest.mark.parametrize(
    ("headings", "periods", "variable"),
    [
        (["2018", "2019 1)", "2020*"], [2018, 2019, 2020], "value"),
        (["gdp 2019", "gdp 2020 (p)"], [2019, 2020], "gdp"),
        (["GDP (2015 US$) 2019", "GDP (2015 US$) 2020"], [2019, 2020], "GDP (2015 US$)"),
        (["Q3 2020", "Q4 2020", "Q1 2021"], ["2020-Q3", "2020-Q4", "2021-Q1"], "value"),
        (["jobs (2019)", "jobs (2020)"], [2019, 2020], "jobs"),
        (["men;2019;[%]", "men;2020;[%]"], [2019, 2020], "men_[%]"),
    ],
)
def test_no_period_is_lost_to_the_form_of_its_heading(headings, periods, variable):
    values = list(range(len(headings)))
    long = sk.to_long(pd.DataFrame([["a", *values]], columns=["id", *headings]), id="id")
    assert long.drop(columns="id").to_dict("list") == {"year": periods, variable: values}


def test_several_tables_with_one_column_name_and_stroked_letters(tmp_path):
    data = places("Łódź").assign(v=0)
    for v in (1, 2):
        joined = sk.join(data, pd.DataFrame({"id": ["Lodz"], "v": [v]}), on="id", match="loose")
        data = joined.to_geodataframe()
    sk.write(joined, tmp_path / "a.csv")
    assert sk.read(tmp_path / "a.csv").iloc[0].tolist() == ["Łódź", 0, 1, 2]


def test_metres_labelled_as_degrees_stop_an_analysis():
    report = sk.check_data(points([[4e6, 3e6], [4.1e6, 3e6]], 4326))
    assert not report.ok
    assert report.to_frame()["problem"].tolist() == ["coordinates"]


def test_a_letter_before_the_year_is_no_footnote_mark():
    names = ["votes_2008", "votes_2012", "votes_r_2016", "votes_r_2020"]
    long = sk.to_long(pd.DataFrame([[1, 2, 3, 4]], columns=names).assign(id="a"), id="id")
    assert long["votes"].dropna().tolist() == [1, 2]
    assert long["votes_r"].dropna().tolist() == [3, 4]


@pytest.mark.parametrize(
    ("headings", "variable", "periods"),
    [
        (["2019", "2020", "2021 (provisional)"], "value", [2019, 2020, 2021]),
        (["u 2019", "u 2020 [note 1]", "u 2021 Revised"], "u", [2019, 2020, 2021]),
        (["Dec 2019", "January 2020", "2020 Feb"], "value", ["2019-12", "2020-01", "2020-02"]),
        (["2019_12", "2020_01", "2020_02"], "value", ["2019-12", "2020-01", "2020-02"]),
        (["Jan 2020", "Feb 2020*", "Mar 2020 (p)"], "value", ["2020-01", "2020-02", "2020-03"]),
        (["2011_12", "2012_13", "2013_14"], "value", ["2011-12", "2012-13", "2013-14"]),
        (["SEP_2000", "SEP_2010", "SEP_2020"], "SEP", [2000, 2010, 2020]),
        ([2019.0, 2020.0, 2021.0], "value", [2019, 2020, 2021]),
        (
            [f"y_2015_prices_{year}" for year in (2014, 2015, 2016)],
            "y_2015_prices",
            [2014, 2015, 2016],
        ),
        ([f"y_{year}_base_2015" for year in (2014, 2015, 2016)], "y_base_2015", [2014, 2015, 2016]),
    ],
)
def test_no_period_is_lost_to_its_heading(headings, variable, periods):
    long = sk.to_long(pd.DataFrame([["a", 1, 2, 3]], columns=["id", *headings]), id="id")
    assert long.to_dict("list") == {"id": ["a"] * 3, "year": periods, variable: [1, 2, 3]}


@pytest.mark.parametrize("stem", ["", "gdp "])
def test_a_year_that_may_be_one_more_period_is_named(stem):
    names = [stem + year for year in ("2019", "2020", "2021 (new method)")]
    wide = pd.DataFrame([["a", 1, 2, 3]], columns=["id", *names])
    with warns("new method.*rename"):
        sk.to_long(wide, id="id")
    assert len(sk.to_long(wide, id="id", columns=names[:2])) == 2


def test_gaps_cost_no_digits_and_no_booleans():
    long = 2**53 + 1
    table = pd.DataFrame({"id": [1], "parcel": [long], "urban": [True], "year": [2020]})
    for options in ({}, {"time": "year"}):
        with warns("1 of 2"):
            data = sk.join(places(1, 2), table, on="id", **options).to_geodataframe()
        assert int(data["parcel"][0]) == long
        assert data["urban"].dtype == "boolean"
        assert data["year"].dtype.kind == ("i" if options else "f")
    wide = pd.DataFrame({"id": [1], "a2019": long, "a2020": long, "b2020": 1, "b2021": 2})
    assert sk.to_long(wide, id="id")["a"].dropna().tolist() == [long, long]


def test_a_list_of_keys_is_not_a_loose_match():
    table = pd.DataFrame({"id": [10, 20, 30], "v": [1, 2, 3]})
    with warns("0 of 3.*match='loose'"):
        sk.join(places(1, 2, 3), table, on=["id"])
    assert sk.join(places(1, 2, 3), table, on=["id"], match="loose").ok


def test_nothing_to_join_or_to_turn():
    with refused("no rows"):
        sk.join(PLACES, TABLE[:0], on="state")
    for turn in (sk.to_long, sk.to_wide):
        with refused("at least one column"):
            turn(TABLE, id=[])


def test_spans_of_years_describe_the_place():
    spans = {"growth_1990_2000": 1, "growth_2000_2010": 2, "growth_2010_2020": 3}
    long = sk.to_long(pd.DataFrame({"id": ["a"], "pop_2000": 4, "pop_2010": 5, **spans}), id="id")
    assert list(long) == ["id", *spans, "year", "pop"]
