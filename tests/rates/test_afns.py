import numpy as np
import pytest
import xarray as xr

import bayeslong as bl
from tests import gaussian, known
from tests.gaussian import MARKET, price, values

TRUE = {
    "decay": MARKET["decay"],
    **{f"{name}[{i}]": MARKET[name][i] for name in ("sigma", "kappa", "theta") for i in range(3)},
    "noise_sd[5.0]": MARKET["noise_sd"],
}


@pytest.fixture(scope="module")
def market():
    table, state = gaussian.simulated_yields()
    table.loc[:40, "20 Yr"] = np.nan
    return bl.read_yields(table.drop(index=[60, 61])), state


@pytest.fixture(scope="module")
def fit(market):
    return bl.AFNS().fit(market[0], draws=600, chains=2)


def test_known_parameters_and_todays_state_are_recovered_despite_gaps(fit, market):
    true = TRUE | {f"state[{i}]": x for i, x in enumerate(market[1])}
    table = fit.summary().set_index("parameter").loc[list(true)]
    assert (np.abs(table["mean"] - list(true.values())) < 3 * table["sd"]).all()
    assert table["sd"]["decay"] < 0.02
    assert fit.diagnostics.r_hat < 1.02
    assert (fit.errors()["rmse_bp"] < 4.5).all()


def test_maximum_likelihood_lies_within_the_posterior_and_above_its_centre(fit, market):
    best = bl.AFNS(method="classical").fit(market[0])
    assert abs(best.draws["decay"] - fit.draws["decay"].mean()) < fit.draws["decay"].std()
    assert 0 < best.criteria["log_likelihood"] - fit.criteria["log_likelihood"] < 5


def test_a_curves_draws_discount_any_model_draw_for_draw(fit, uncertain):
    zero = bl.LongevityZero(age=65, maturity=20)
    terms = {"draws": 1200, "paths": 64}
    survival = price(uncertain, zero, curve=bl.FlatCurve(0), **terms).draws["value"].values.ravel()
    prices = price(uncertain, zero, curve=fit, **terms)
    expected = survival * fit.discount(20).values.ravel()
    np.testing.assert_allclose(prices.draws["value"].values.ravel(), expected, rtol=1e-12)
    assert values(prices)[0] == pytest.approx(expected.mean(), rel=1e-12)
    split, discount = prices.sources().iloc[0], fit.discount(20)
    assert split["rates_sd"] == pytest.approx(discount.std().item() * survival.mean(), rel=0.1)
    assert split["mortality_sd"] == pytest.approx(discount.mean().item() * survival.std(), rel=0.1)


def test_known_mortality_takes_its_draws_from_the_curve(fit):
    contracts = [bl.SForward(age=65, maturity=20, strike=0.4), known.BOND]
    prices = price(known.cbd(), contracts, bl.RiskNeutral(), curve=fit, quotes=known.EIB, draws=40)
    draws = prices.draws.sel(principle="risk_neutral")
    assert draws["value"].sel(instrument="s_forward", maturity=20).std() > 0
    np.testing.assert_allclose(
        draws["spread_bp"].sel(instrument="longevity_bond", maturity=25), 20, atol=0.01
    )
    flat = price(known.cbd(), contracts, curve=known.CURVE).draws["par_rate"].max().item()
    rates = prices.draws["par_rate"].sel(
        principle="real_world", instrument="s_forward", maturity=20
    )
    np.testing.assert_allclose(rates, flat, rtol=1e-12)
    assert (prices.sources()["rates_share"] > 1 - 1e-9).all()


def test_a_shift_reprices_a_curve_in_every_draw_and_keeps_the_volatilities(fit, market):
    last, shifted = market[0].table.iloc[-1], fit.shifted()
    np.testing.assert_allclose(shifted.zero_rates(last.index) - last.to_numpy(), 0, atol=1e-15)
    call = bl.BondOption(right="call", expiry=2, maturity=10)
    moved, plain = (values(price(known.cbd(), call, curve=c))[0] for c in (shifted, fit))
    assert moved == pytest.approx(plain, rel=0.02)


def test_a_saved_curve_opens_whole(fit, tmp_path):
    shifted = fit.shifted(bl.FlatCurve(0.02))
    shifted.save(tmp_path / "curve.nc")
    again = bl.load_curve(tmp_path / "curve.nc")
    xr.testing.assert_identical(again.draws, fit.draws)
    assert (again.shift, again.diagnostics) == (shifted.shift, fit.diagnostics)
    assert again.yields.digest() == fit.yields.digest()
    with pytest.raises(bl.InputError, match="not a bayeslong posterior"):
        bl.load_posterior(tmp_path / "curve.nc")


def test_extrapolation_and_a_stale_curve_are_noted(fit):
    notes = " ".join(price(known.cbd(), known.BOND, curve=fit, draws=4).notes)
    assert "The curve is that of 2014-12-31" in notes
    assert "run for 25 years, and the yields end at 20" in notes


def test_too_few_maturities_are_refused():
    table, _ = gaussian.simulated_yields(terms=(5, 10))
    with pytest.raises(bl.InputError, match="3 maturities or more"):
        bl.AFNS().fit(bl.read_yields(table))


@pytest.mark.parametrize(
    "principle",
    [
        bl.SharpeRatio(ratio=1),
        bl.CostOfCapital(),
        bl.Wang(distort="payoff", market_price_of_risk=1),
        bl.Tatonnement(hedger_risk_aversion=100, investor_risk_aversion=100),
        bl.EquivalentUtility(risk_aversion=20),
    ],
    ids=lambda principle: principle.kind,
)
def test_a_par_rate_on_pooled_curves_does_not_depend_on_the_strike(fit, principle):
    def priced(strike):
        forward = bl.SForward(age=65, maturity=20, strike=strike)
        return price(known.cbd(), forward, principle, curve=fit, draws=16, paths=256)

    par_rate = known.figure(priced(0.0), "par_rate", principle.kind)
    assert known.figure(priced(par_rate), "value", principle.kind) == pytest.approx(0, abs=1e-7)


def test_a_maturity_with_no_yield_is_refused():
    yields = bl.read_yields(gaussian.simulated_yields(months=36)[0])
    table = yields.table.reindex(columns=[*yields.table, 50.0])
    with pytest.raises(bl.InputError, match="no yield at 50 years"):
        bl.AFNS(method="classical").fit(bl.Yields(table, yields.last_day))
