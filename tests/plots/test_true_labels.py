"""What stands beside a number says which number it is."""

import numpy as np
import pandas as pd
from support import CIGARETTES, COLUMBUS, DEMAND, FORMULA, KEYS, demand, drawn_text, points, warns

import spatialkit as sk

DYNAMIC = {"dynamic": "time", "effects": "twoway"}


def test_long_run_effects_are_called_so():
    swept = sk.sweep(DEMAND, CIGARETTES, k=[3, 4], **KEYS, **DYNAMIC)
    assert "the long-run direct effect runs" in swept.explain()
    assert "long-run effects of ln_price" in drawn_text(swept.plot("ln_price"))
    drawn = drawn_text(sk.compare({"static": demand(), "dynamic": demand(**DYNAMIC)}).plot())
    assert "dynamic, long run" in drawn
    assert "static, long run" not in drawn


def test_a_comparison_names_its_errors_and_shows_small_numbers():
    data = COLUMBUS.assign(crime=COLUMBUS["crime"] / 1e5)
    fits = {cov: sk.regress(FORMULA, data, model="ols", cov=cov) for cov in ("observed", "robust")}
    table = sk.compare(fits).to_markdown()
    assert "errors of robust are robust" in table
    assert "0.000114" in table
    assert (
        "0.0*"
        not in sk.compare(
            [sk.regress("I(crime * 2e3) ~ income", data, model="ols")], digits=1
        ).to_markdown()
    )


def test_given_breaks_stand_as_given():
    ax = sk.plots.choropleth("crime * 5", COLUMBUS, scheme=[100.25, 200.75])
    assert "100.25 to 200.75" in drawn_text(ax)
    with warns("not used"):
        sk.plots.choropleth("crime", COLUMBUS, scheme=[20], center=30)


def test_points_that_hide_each_other():
    once = points([(0, 0), (1, 1)], v=[1, 2])
    with warns("on top of others"):
        sk.plots.choropleth("v", pd.concat([once, once]))


def test_a_dummy_rises_by_one_only():
    data = pd.DataFrame({"d": [0, 1] * 20, "people": 1e7})
    data["events"] = np.where(data["d"], 100_350, 100_000)
    fit = sk.poisson("events ~ d", data, None, "people", model="none")
    assert "A rise of one in d multiplies the rate by 1.0035" in fit.explain()
