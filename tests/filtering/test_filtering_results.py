"""The rules that hold everywhere, for the filters."""

import html
import pickle

import pytest
from numpy.testing import assert_allclose
from support import AWKWARD_NAMES, COLUMBUS, drawn_text, refused, shuffled, warns

import spatialkit as sk

pytestmark = pytest.mark.filterwarnings("ignore:The filter leaves negative")
FILTERS = {
    "getis": lambda y, w, d: sk.getis_filter(y, w, d),
    "getis regression": lambda y, w, d: sk.getis_filter(f"`{y}` ~ income", w, d),
    "mem_filter": lambda y, w, d: sk.mem_filter(f"`{y}` ~ income", d, w, alpha=0.3),
}
method = pytest.fixture(params=FILTERS)(lambda request: FILTERS[request.param])


def test_row_order_changes_nothing(method, columbus):
    columbus["code"] = "area " + columbus["id"].astype(str)
    first = method("crime", sk.weights.knn(columbus, 4, id="code"), columbus)
    w = sk.weights.knn(shuffled(columbus, 1), 4, id="code")
    second = method("crime", w, shuffled(columbus, 2).set_index("code"))
    assert_allclose(first.to_frame().sort_index(), second.to_frame().sort_index())


def test_results_are_immutable_and_survive_pickling(method, columbus, queen):
    results = method("crime", queen, columbus), sk.mem(queen)
    assert columbus.equals(COLUMBUS)
    shown = list(map(repr, results))
    columbus["crime"] = 0.0
    for result, text in zip(results, shown, strict=True):
        frame = result.to_frame()
        frame.iloc[0, 0] = 99
        again = pickle.loads(pickle.dumps(result))
        assert (repr(again), again.explain()) == (text, result.explain())
        assert again.to_frame().iloc[0, 0] != 99
        assert drawn_text(again.plot()).strip()


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_users_text_stays_text(method, queen, name):
    result = method(name, queen, COLUMBUS.rename(columns={"crime": name}))
    for shown in (result, result.explain()):
        assert name in repr(shown)
        assert html.escape(name) in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
    if "$" in name:
        assert name in drawn_text(result.plot())


def test_awkward_names_inside_expressions(queen):
    data = COLUMBUS.rename(columns={"crime": "a~b", "income": "GDP (€)", "house_value": "x:y"})
    found = sk.getis_filter("sqrt(`a~b`) ~ log(`GDP (€)`) + `x:y`", queen, data)
    plain = sk.getis_filter("sqrt(crime) ~ log(income) + house_value", queen, COLUMBUS)
    assert_allclose(found.to_frame(), plain.to_frame())
    assert sk.getis_filter("a~b", queen, data).table.shape == (49, 3)


def test_bad_data_are_named(method, columbus, queen):
    for data, message in [
        (columbus[columbus["id"] != 3], "no row in the data: 3"),
        (columbus.assign(crime=columbus["crime"].where(columbus["id"] != 9)), r"missing.*\(id 9\)"),
        (columbus.assign(crime=0.1), "'crime' is constant"),
    ]:
        with refused(message):
            method("crime", queen, data)


def test_plain_values_and_row_numbers_do_not_slip_into_a_filter(columbus, queen, tmp_path):
    with warns("is not filtered"):
        sk.getis_filter("crime ~ income", queen, columbus).fit.predict(columbus)
    (tmp_path / "ring.gal").write_text("4\n1 1\n2\n2 2\n1 3\n3 2\n2 4\n4 1\n3\n")
    with warns("one row out"):
        sk.mem(sk.weights.read(tmp_path / "ring.gal"))
