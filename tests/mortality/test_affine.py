import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import bayeslong as bl
from bayeslong.dynamics.affine.process import AffineProcess
from bayeslong.mortality.affine import filtering
from bayeslong.mortality.affine.cohorts import CohortTable
from tests import affine, known
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
TRUTH = AffineProcess(a=0.085, c=0.004**2, jump_rate=0.15, p_up=0.4, mean_up=0.001, mean_down=0.001)


@pytest.fixture(scope="module")
def simulated():
    return affine.population(TRUTH, np.random.default_rng(1))


@pytest.fixture(scope="module")
def fitted(simulated):
    return bl.Affine().fit(simulated[0], draws=500, tune=300, seed=1)


def gompertz(a=0.09, years=40):
    """Rates whose survival curves are those of an intensity that grows at `a` with no risk."""
    start = 0.02 * 0.99 ** (np.arange(years) - np.arange(25)[:, None])
    rates = start * np.exp(a * np.arange(25))[:, None]
    rates[1:] *= np.expm1(a) / a
    return known.experience(rates * 1e6, 1e6, first_age=65), start


def test_the_bayesian_fit_holds_the_true_values_far_more_tightly_than_the_prior(fitted):
    table = fitted.summary().set_index("parameter")
    assert fitted.diagnostics.ok
    for name, true in {"a": 0.085, "sqrt_c": 0.004, "noise_sd": 0.015}.items():
        assert table.at[name, "lower"] < true < table.at[name, "upper"]
        assert table.at[name, "sd"] < 0.1 * fitted.prior[name].std()
    assert fitted.criteria["residual_variance"] == pytest.approx(1, abs=0.25)


def test_the_living_cohorts_states_forecast_their_next_year(fitted, simulated):
    ages = np.arange(1, 30)
    true = simulated[1][ages, 60 - ages]
    rates = fitted.project(paths=2).rates(years=(2011, 2011), ages=(66, 94)).squeeze("year")
    sample = ["chain", "draw", "path"]
    errors = (true - rates.mean(sample)) / rates.std(sample)
    assert abs(errors.mean()) < 0.6
    assert 0.6 < errors.std() < 1.4


def test_a_fit_prices_the_cohort_that_is_65_today_and_comes_back_whole(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    loaded = bl.load_posterior(tmp_path / "fit.nc")
    assert loaded.draws.identical(fitted.draws)
    assert loaded.prior.identical(fitted.prior)
    assert loaded.model == fitted.model
    prices = bl.price(loaded, bl.SForward(age=65, maturity=1), curve=affine.CURVE, paths=64)
    hazard = 0.025 * np.exp(-0.6) * np.expm1(0.085) / 0.085
    assert figure(prices, "par_rate") == pytest.approx(
        np.exp(-hazard), abs=2 * figure(prices, "par_rate", column="sd")
    )
    assert "forecast from the cohort before" in prices.notes[0]
    assert len(loaded.plot("priors", figure=Figure())) == 8
    observed = loaded.experience.table["m"]
    assert np.log(loaded.fitted_rates().mean(["chain", "draw"]) / observed).std() < 0.015


def test_the_filter_gives_the_likelihood_and_the_states_of_a_particle_filter():
    rng, count = np.random.default_rng(2), 100_000
    data = affine.population(TRUTH, rng, cohorts=20, ages=15)[0]
    series = CohortTable.from_experience(data, bl.Affine()).cohort_series([1886, 1888, 1890])
    values = TRUTH._asdict() | {"noise_sd": 0.015, "epidemic_chance": 0.05}
    found = filtering.filter_cohorts({name: np.array([x]) for name, x in values.items()}, series)
    for cohort in range(3):
        mu, total = (
            rng.normal(1, filtering.INITIAL_RELATIVE_SD, count) * series.initial_rate[cohort],
            0.0,
        )
        for rate, sampling in zip(
            series.rate[:, cohort], series.inverse_exposure[:, cohort], strict=True
        ):
            (hazard,), mu = affine.yearly_hazards(TRUTH, mu, 1, count, rng, steps=8)
            sds = [np.sqrt(np.abs(hazard) * sampling + (hazard * x) ** 2) for x in (0.015, 0.075)]
            weights = np.dot([0.95, 0.05], norm.pdf(rate, hazard, sds))
            total += np.log(weights.mean())
            mu = rng.choice(mu, count, p=weights / weights.sum())
        assert found.log_density[0, :, cohort].sum() == pytest.approx(total, abs=1)
        assert found.mean[0, -1, cohort] == pytest.approx(mu.mean(), abs=0.1 * mu.std())
        assert np.sqrt(found.variance[0, -1, cohort]) == pytest.approx(mu.std(), rel=0.05)


def test_an_epidemic_year_does_not_pass_for_diffusion():
    calm = affine.population(AffineProcess(a=0.085, c=0.002**2), np.random.default_rng(3))[0]
    series = CohortTable.from_experience(calm, bl.Affine()).cohort_series(range(1886, 1916, 3))
    flu = series._replace(rate=series.rate * np.where(series.year_index % 15 == 7, 1.2, 1))
    roots = np.linspace(0.0005, 0.006, 23)
    values = {"a": 0.085, "sqrt_c": roots, "noise_sd": 0.015, "epidemic_chance": 0.05}
    values = {name: np.broadcast_to(x, roots.shape) for name, x in values.items()}
    best = [
        roots[filtering.filter_cohorts(values, s).log_density.sum(axis=(1, 2)).argmax()]
        for s in (series, flu)
    ]
    assert best == pytest.approx([0.002, 0.002], abs=0.0006)


@pytest.mark.slow
def test_least_squares_recovers_a_curve_and_ranks_the_presets():
    data, start = gompertz()
    model = bl.Affine(preset="ou", method="classical", cohorts=[1915, 1925])
    fit = model.fit(data)
    assert fit.draws["a"].item() == pytest.approx(0.09, abs=2e-4)
    assert fit.draws["mu0"].sel(age=65).item() == pytest.approx(0.99 * start[0, -1], rel=1e-3)
    assert fit.draws["mu0"].sel(age=66).item() == pytest.approx(
        start[0, -1] * np.exp(0.09), rel=1e-3
    )
    curve = np.exp(-np.diagonal(data.table["m"].to_numpy()).cumsum())
    modelled = np.exp(-np.diagonal(fit.fitted_rates().squeeze().to_numpy()).cumsum())
    assert modelled == pytest.approx(curve, abs=2e-3)
    table = model.compare_presets(data).set_index("preset")
    assert table.loc[["vasicek", "cir"], "mse"].min() > 100 * table.at["feller_jumps", "mse"]
    row = table.loc["cir"]
    assert row["aic"] == pytest.approx(50 * np.log(row["mse"]) + 6)
    assert row["bic"] == pytest.approx(50 * np.log(row["mse"]) + 3 * np.log(50))


def test_cohorts_hidden_by_excluded_years_are_forecast():
    data, start = gompertz()
    fit = bl.Affine(preset="ou", method="classical", exclude_years=[2018, 2019]).fit(data)
    young = 0.99 * start[:3, -1] * np.exp(0.09 * np.arange(3))
    assert fit.draws["mu0"].squeeze()[:3].to_numpy() == pytest.approx(young, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mu0": 0}, "'mu0' should be above 0"),
        ({"mu0": 2.88}, "a fraction"),
        ({"sqrt_c": 0.5}, "not both"),
        ({"c": -1e-4}, "'c' should not be negative"),
        ({"p_up": 1.5}, "between 0 and 1"),
        ({"mean_down": 1200}, "not its inverse"),
        ({"a": [0.1, 0.2]}, "one finite number"),
        ({"jump_rte": 0.1}, "did you mean 'jump_rate'"),
    ],
)
def test_parameters_outside_their_range_are_refused(changes, message):
    with pytest.raises(bl.InputError, match=message):
        affine.paper(**changes)


def test_requests_that_do_not_suit_the_model_are_refused():
    with pytest.raises(bl.InputError, match="the preset 'ou' has no 'c'"):
        bl.Affine(preset="ou").from_parameters(age=65, mu0=0.02, a=0.08, c=1e-4)
    with pytest.raises(bl.InputError, match="'p_up' is required"):
        bl.Affine().from_parameters(age=65, mu0=0.02, a=0.08, jump_rate=0.1)
    with pytest.raises(bl.InputError, match="those aged 65 in 1990 were born in 1925"):
        bl.Affine(cohorts=1990).fit(gompertz()[0])
    with pytest.raises(bl.InputError, match="needs a cohort seen for 8 years"):
        bl.Affine().fit(gompertz(years=6)[0])
    with pytest.raises(bl.InputError, match="did you mean 'sqrt_c'"):
        bl.Affine(priors={"sqrtc": bl.Prior("HalfNormal", sigma=1)})


def test_the_models_gradient_is_that_of_its_density_even_at_zero(simulated):
    model = bl.Affine(preset="general").build(simulated[0])
    point = model.initial_point()
    density, gradient = (f(mode="FAST_COMPILE") for f in (model.compile_logp, model.compile_dlogp))
    slopes = [
        (density(point | {name: x + 1e-6}) - density(point | {name: x - 1e-6})) / 2e-6
        for name, x in point.items()
    ]
    assert point["b"] == 0
    assert gradient(point) == pytest.approx(slopes, rel=1e-3, abs=1e-3)


def test_least_squares_runs_on_across_an_excluded_year():
    fit = bl.Affine(preset="ou", method="classical", cohorts=1915, exclude_years=1981).fit(
        gompertz()[0]
    )
    assert fit.criteria["cells"] == 24
    assert fit.draws["a"].item() == pytest.approx(0.09, abs=1e-4)


def test_a_projection_far_below_todays_rates_is_flagged_from_those_ages_on():
    ages, years = np.indices((35, 50))
    rates = 0.02 * np.exp(0.1 * ages - 0.035 * years)
    fit = bl.Affine(preset="feller", method="classical").fit(known.experience(rates * 1e6, 1e6, 65))
    prices = bl.price(fit, bl.LongevityZero(age=66, maturity=[15, 30]), curve=affine.CURVE)
    assert figure(prices, "value", column="flag").tolist() == ["", "far_from_today"]


def test_a_volatility_can_stand_for_a_variance_and_one_mistaken_for_it_is_noted():
    given = {"age": 65, "mu0": 0.02, "a": 0.08}
    assert bl.Affine().from_parameters(sqrt_c=0.01, **given).draws["c"].item() == pytest.approx(
        1e-4
    )
    with pytest.warns(bl.BayeslongWarning, match="are variances"):
        bl.Affine().from_parameters(c=0.01, **given)
