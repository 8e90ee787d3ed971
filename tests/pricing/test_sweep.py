"""A sweep holds what separate pricings give, under the right labels."""

import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayeslong as bl
from tests import known
from tests.known import figure

BOND = known.BOND.replace(maturity=10)
FORWARD = bl.SForward(age=65, maturity=[10, 5])


@pytest.fixture(scope="module")
def priced(uncertain):
    def priced(spread_bp=5, rate=0.03, draws=16):
        market = {"curve": bl.FlatCurve(rate), "quotes": bl.Quote(BOND, spread_bp=spread_bp)}
        return bl.price(uncertain, [FORWARD, BOND], bl.Wang(), **market, draws=draws, paths=64)

    return priced


@pytest.fixture(scope="module")
def swept(priced):
    return bl.sweep(priced, spread_bp=[10, 2, 5], rate=np.array([0.01, 0.04]))


def at_rate(rate):
    return bl.price(known.cbd(), BOND, curve=bl.FlatCurve(rate), paths=64)


def test_each_point_has_the_figures_of_its_own_pricing(swept, priced):
    alone = priced(spread_bp=2, rate=0.04)
    point = swept.dataset.sel(spread_bp=2, rate=0.04)
    for row in alone.summary().to_dict("records"):
        found = point.sel({dim: row[dim] for dim in point.dims})
        assert {name: found[name].item() for name in found} == {name: row[name] for name in found}
    draws = swept.draws.sel(spread_bp=2, rate=0.04, quantity="par_rate", drop=True)
    xr.testing.assert_equal(draws, alone.draws["par_rate"])
    for table in ("summary", "calibration"):
        rows = getattr(swept, table)(interval="hdi").query("spread_bp == 2 and rate == 0.04")
        assert rows.iloc[:, 2:].reset_index(drop=True).equals(getattr(alone, table)(interval="hdi"))


def test_the_swept_quote_is_repriced_and_the_dataset_can_be_saved(swept, tmp_path):
    swept.dataset.to_netcdf(tmp_path / "sweep.nc", engine="h5netcdf")
    dataset = xr.load_dataset(tmp_path / "sweep.nc", engine="h5netcdf")
    bond = dataset.sel(instrument="longevity_bond", principle="wang", quantity="spread_bp")
    np.testing.assert_allclose(bond["predictive"].sel(maturity=10).T, [[10, 2, 5]] * 2, rtol=1e-5)
    assert bond["predictive"].sel(maturity=5).isnull().all()
    assert "<th>rate</th>" in swept._repr_html_()


def test_the_chart_draws_each_principle_against_the_swept_value(swept, priced):
    axes = swept.plot(maturity=5, figure=Figure())
    assert [ax.get_title() for ax in axes] == ["5 years, rate=0.01", "5 years, rate=0.04"]
    line = axes[1].get_lines()[1]
    expected = [figure(priced(x, 0.04), "par_rate", "wang", maturity=5) for x in (2, 5, 10)]
    assert (line.get_label(), *line.get_ydata()) == ("Wang", *expected)
    assert len(swept.plot("rate", quantity="loading", figure=Figure())) == 3
    with pytest.raises(bl.InputError, match="unknown swept name"):
        swept.plot("age")


def test_other_values_are_labelled_by_their_text_or_by_a_dictionary():
    def priced(curve):
        return bl.price(known.cbd(), BOND, curve=curve, paths=64)

    low, high = bl.FlatCurve(0.01), bl.FlatCurve(0.04)
    assert bl.sweep(priced, curve=[low, high]).dataset["curve"][0] == str(low)
    named = bl.sweep(priced, curve={"low": low, "high": high})
    values = named.summary().query("quantity == 'value'").set_index("curve")["predictive"]
    assert values["high"] == figure(at_rate(0.04), "value")
    assert named.calibration().empty
    (ax,) = named.plot(figure=Figure())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["low", "high"]


def test_points_may_differ_in_their_draws_and_each_warning_comes_once(priced):
    with warnings.catch_warnings(record=True, action="always") as caught:
        swept = bl.sweep(priced, draws=[2, 3, 16])
    assert ["few_draws" in str(warning.message) for warning in caught] == [True]
    assert caught[0].filename == __file__
    assert list(swept.flags) == ["few_draws"]
    where = {"instrument": "s_forward", "principle": "wang", "maturity": 5, "quantity": "value"}
    assert swept.draws.sel(where).count(["chain", "draw"]).to_numpy().tolist() == [2, 3, 16]
    assert swept.dataset["flag"].sel(where).to_numpy().tolist() == ["few_draws", "few_draws", ""]


@pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
def test_a_note_that_holds_at_some_points_names_them():
    def priced(age):
        return bl.price(known.lee_carter(), BOND.replace(age=age), curve=known.CURVE, paths=64)

    assert bl.sweep(priced, age=[65, 95]).notes[0].startswith("(age=95): ")


@pytest.mark.parametrize(
    ("function", "values", "message"),
    [
        (at_rate, {}, "nothing to sweep"),
        (at_rate, {"rate": []}, "'rate' has no values"),
        (at_rate, {"rate": 0.03}, "should be a list"),
        (at_rate, {"rate": known.CURVE}, "should be a list"),
        (at_rate, {"rate": [0, 0.01, 0.0]}, "has 0.0 twice"),
        (at_rate, {"rate": [np.nan]}, "NaN"),
        (at_rate, {"maturity": [5]}, "give the instrument a list"),
        (at_rate, {"strike": [1]}, "'strike' is a dimension or a column"),
        (at_rate, {"rates": [0.01]}, "cannot be given rates"),
        (at_rate, {"rate": [0.01, "high"]}, "^at rate=high: "),
        (lambda rate: at_rate(rate).summary(), {"rate": [0]}, "return Prices.* not DataFrame"),
        (BOND, {"rate": [0]}, "should be a function"),
    ],
)
def test_bad_input_is_refused(function, values, message):
    with pytest.raises(bl.InputError, match=message):
        bl.sweep(function, **values)


def test_any_other_error_keeps_its_type_and_names_the_point():
    with pytest.raises(ZeroDivisionError, match="was at years=0"):
        bl.sweep(lambda years: at_rate(1 / years), years=[50, 0])
