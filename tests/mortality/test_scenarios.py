"""Outside paths of mortality, priced exactly as they are."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

import bayeslong as bl
from tests import known
from tests.known import BOND, CURVE, EIB, figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

AGES, YEARS = np.arange(65, 90), np.arange(2012, 2037)
DISCOUNTS = 1.03 ** -np.arange(1, 26)
FORWARD = bl.SForward(age=65, maturity=20)


def rates(paths=301, seed=0, draws=None):
    rng = np.random.default_rng(seed)
    shape = (paths,) if draws is None else (draws, paths)
    drift = -0.015 if draws is None else rng.normal(-0.015, 0.002, (draws, 1, 1, 1))
    walks = (drift + 0.025 * rng.standard_t(6, (*shape, 1, len(YEARS)))).cumsum(axis=-1)
    dims = ("draw", "path", "age", "year")[-walks.ndim :]
    values = np.exp(-4.4 + 0.1 * (AGES[:, None] - 65) + walks)
    return xr.DataArray(values, {"age": AGES, "year": YEARS}, dims)


def survival_of(m):
    return np.exp(-np.diagonal(m, axis1=-2, axis2=-1).cumsum(axis=-1)).reshape(-1, len(YEARS))


def test_every_path_is_used_once_whatever_their_number_order_or_quantity():
    m = rates()
    survival = survival_of(m)
    value, final = survival @ DISCOUNTS, survival[:, 19]
    target = survival.mean(axis=0) @ (DISCOUNTS * np.exp(0.002 * np.arange(1, 26)))
    tilt = brentq(lambda x: softmax(x * value) @ value - target, 0, 50)
    expected = {
        "real_world": final.mean(),
        "canonical": softmax(tilt * value) @ final,
        "tatonnement": softmax(1.5 * final * DISCOUNTS[19]) @ final,
        "equivalent_utility": logsumexp(40 * final, b=1 / len(final)) / 40,
    }
    principles = [
        bl.Canonical(),
        bl.Tatonnement(hedger_risk_aversion=3, investor_risk_aversion=3),
        bl.EquivalentUtility(risk_aversion=40),
        bl.RiskNeutral(),
        bl.Esscher(),
    ]
    q = (-np.expm1(-m)).rename("q").isel(age=slice(None, None, -1)).transpose("year", "path", "age")
    for scenarios in (bl.Scenarios(m), bl.Scenarios(q)):
        prices = bl.price(scenarios, FORWARD, principles, curve=CURVE, quotes=EIB)
        assert prices.valuation_year == 2011
        for name, rate in expected.items():
            assert figure(prices, "par_rate", name) == pytest.approx(rate, abs=1e-7), name
        for name in ("risk_neutral", "esscher"):
            assert figure(prices, "value", name, "flag") == "not_applicable"


@pytest.mark.parametrize("shape", [{"paths": 400}, {"paths": 10, "draws": 40}])
def test_the_monte_carlo_error_is_the_scatter_between_sets_of_scenarios(shape):
    principle = bl.SharpeRatio(ratio=0.5)
    results = [
        bl.price(bl.Scenarios(rates(seed=seed, **shape)), BOND, principle, curve=CURVE)
        for seed in range(25)
    ]
    values, errors = (
        [figure(prices, "value", "sharpe_ratio", column) for prices in results]
        for column in ("predictive", "mc_error")
    )
    assert np.mean(errors) == pytest.approx(np.std(values, ddof=1), rel=0.35)


def test_weights_on_too_few_paths_and_ignored_options_are_visible():
    scenarios = bl.Scenarios(rates(draws=3, paths=50))
    principles = [bl.EquivalentUtility(risk_aversion=3000), bl.Canonical()]
    quote = bl.Quote(BOND, spread_bp=45)
    prices = bl.price(scenarios, FORWARD, principles, curve=CURVE, quotes=quote, draws=1, paths=64)
    assert figure(prices, "value", column="draws_used") == 3
    for name in ("equivalent_utility", "canonical"):
        assert "few_paths" in figure(prices, "value", name, "flag")
    assert "'paths' has no effect" in " ".join(prices.notes)
    assert "only 50 paths" in " ".join(prices.notes)


def test_a_projection_as_scenarios_has_its_models_capital_and_hedge():
    model = known.cbd()
    projection = model.project(paths=8000)
    scenarios = bl.Scenarios.from_projection(projection, last_year=2036, ages=(65, 89))
    np.testing.assert_allclose(scenarios.project().survival(65), projection.survival(65)[..., :26])
    ours, theirs = (bl.price(x, BOND, bl.CostOfCapital(), curve=CURVE) for x in (scenarios, model))
    for quantity in ("loading", "capital"):
        expected = figure(theirs, quantity, "cost_of_capital")
        error = figure(ours, quantity, "cost_of_capital", "mc_error")
        assert figure(ours, quantity, "cost_of_capital") == pytest.approx(expected, abs=3 * error)
        assert error < 0.04 * expected

    book = bl.read_book(pd.DataFrame({"age": [70], "amount": [1], "count": [5000], "term": [20]}))
    swap = bl.LongevitySwap(age=65, maturity=25)
    ours, theirs = (bl.hedge(x, book, swap, curve=CURVE).summary() for x in (scenarios, model))
    np.testing.assert_allclose(ours["predictive"][:5], theirs["predictive"][:5], rtol=0.04)


def test_populations_a_later_valuation_and_a_saved_file(tmp_path):
    both = xr.concat([rates(), 0.7 * rates(seed=1)], pd.Index(["men", "women"], name="population"))
    bl.Scenarios(both).save(tmp_path / "paths.nc")
    scenarios = bl.load_posterior(tmp_path / "paths.nc")
    zero = bl.LongevityZero(age=68, maturity=10, population="women")
    prices = bl.price(scenarios, zero, curve=CURVE, valuation_year=2014)
    hazards = np.diagonal(both.sel(population="women"), axis1=1, axis2=2)[:, 3:13].sum(axis=1)
    assert figure(prices, "value") == pytest.approx(np.exp(-hazards).mean() * DISCOUNTS[9])
    with pytest.raises(bl.InputError, match="'population' is required"):
        bl.price(scenarios, BOND, curve=CURVE)


def test_one_path_is_a_table_whose_error_is_unknown():
    m = rates(paths=1)
    book = bl.read_book(pd.DataFrame({"age": [65], "amount": [1], "count": [10], "term": [25]}))
    prices = bl.price(bl.Scenarios(m), book, curve=CURVE)
    assert figure(prices, "value") == pytest.approx(10 * (survival_of(m) @ DISCOUNTS).item())
    assert "no_mc_error" in prices.flags


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.to_numpy(), "should be an xarray DataArray"),
        (lambda m: m.rename(path="sim"), "unknown dimension 'sim'"),
        (lambda m: m.rename(path="draw"), "rename 'draw' to 'path'"),
        (lambda m: m.drop_vars("age"), "needs a coordinate"),
        (lambda m: m.drop_sel(year=2020), "no rates for 2020"),
        (lambda m: m.isel(age=[0, 1, 1]), "age 66 is there twice"),
        (lambda m: m.assign_coords(year=range(25)), "each year should be a whole number from 1000"),
        (lambda m: m.assign_coords(age=AGES + 0.5), "not 65.5"),
        (lambda m: m.isel(path=[]), "'path' is empty"),
        (
            lambda m: m.where((m.age != 70) | (m.year != 2015)),
            "age 70, year 2015, path 0 .*missing",
        ),
        (np.log, "not a logarithm"),
        (lambda m: 1000 * m, "per hundred or thousand"),
        (lambda m: (100 * m).rename("q"), "q is above 1"),
        (lambda m: m.where(m.age < 89, np.inf), "infinite at age 89"),
    ],
)
def test_bad_rates_are_refused(change, message):
    with pytest.raises(bl.InputError, match=message):
        bl.Scenarios(change(rates(paths=4)))


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        (bl.Annuity(age=65), "end at age 89.*max_age = 90"),
        (bl.QForward(age=70, maturity=26), "2037 are needed, but the scenarios end in 2036"),
        (bl.SForward(age=60, maturity=5), "below the scenarios' youngest age"),
        (bl.Caplet(age=70, maturity=5, index="life_expectancy"), "end at age 89"),
        (bl.Caplet(age=70, maturity=5, index="improvement"), "scenarios begin in 2012"),
        (bl.BondOption(age=65, expiry=5, maturity=10, right="call"), "price it under a model"),
    ],
)
def test_a_contract_that_reaches_past_the_paths_is_refused(contract, message):
    with pytest.raises(bl.InputError, match=message):
        bl.price(bl.Scenarios(rates(paths=4)), contract, curve=CURVE)


def test_files_give_the_same_rates(tmp_path):
    m = rates(paths=3).isel(age=slice(4), year=slice(5))
    long = m.to_series().rename("m").reset_index()
    long.sample(frac=1, random_state=0).sort_values("path").to_csv(tmp_path / "long.csv", sep=";")
    from_r = long.set_axis(["Var3", "Var1", "Var2", "Freq"], axis=1)
    from_r.assign(Var3=from_r["Var3"].map("ABC".__getitem__)).to_csv(tmp_path / "r.csv")
    m.rename("m").to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    m.rename("rates").to_netcdf(tmp_path / "classic.nc", engine="scipy")
    for name, options in [("long.csv", {}), ("new.nc", {}), ("r.csv", None), ("classic.nc", None)]:
        if options is None:
            with pytest.raises(bl.InputError, match="'quantity' is required"):
                bl.Scenarios.read(tmp_path / name)
            options = {"quantity": "m"}
        found = bl.Scenarios.read(tmp_path / name, **options)
        np.testing.assert_allclose(found.rates, bl.Scenarios(m).rates)
    for table, message in [(long[1:], "is missing"), (pd.concat([long, long[:1]]), "second rate")]:
        with pytest.raises(bl.InputError, match=message):
            bl.Scenarios.read(table)


def test_likely_mistakes_in_the_rates_are_visible():
    m = rates(paths=4)
    with pytest.raises(bl.InputError, match="and not of survival"):
        bl.Scenarios(np.exp(-m), quantity="q")
    for mistaken in (np.exp(-m), m.assign_coords(age=AGES[::-1])):
        notes = bl.price(bl.Scenarios(mistaken), BOND, curve=CURVE).notes
        assert "lower at age 89 than at 65" in " ".join(notes)
    weighted = m.assign_coords(weight=("path", [1, 2, 3, 4]))
    with pytest.warns(bl.BayeslongWarning, match="'weight' is ignored"):
        bl.Scenarios(weighted)
    with pytest.warns(bl.BayeslongWarning, match="'weight' is ignored"):
        bl.Scenarios.read(weighted.to_dataframe("m").reset_index())


def test_a_principle_that_mixes_the_draws_is_refused():
    class ForgottenAxis(bl.Principle):
        ratio: float | None = bl.Calibrated(bounds=(0, 20))

        def value(self, payoff):
            return payoff.mean(axis=-1) + self.ratio * payoff.std()

    scenarios = bl.Scenarios(rates(draws=8, paths=64))
    for principle in (ForgottenAxis(), ForgottenAxis(ratio=0.5)):
        with pytest.raises(bl.InputError, match="depends on the other rows"):
            bl.price(scenarios, FORWARD, principle, curve=CURVE, quotes=EIB)
