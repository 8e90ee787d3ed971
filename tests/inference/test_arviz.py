"""The Bayesian workflow: ArviZ's container, prior predictive draws, and other samplers' results."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import bayeslong as bl
from bayeslong.inference import forward
from bayeslong.inference.arviz_data import import_arviz, make_container, read_group
from bayeslong.inference.libraries import pm
from bayeslong.inference.summary import smoothed_weights
from bayeslong.mortality.leave_one_out import loo_table
from tests import gaussian, known
from tests.known import BOND, CURVE, figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

SHORT = {"chains": 2, "draws": 60, "tune": 200, "progress": False}
UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}
TREND = {"trend": "damped", "transitory": True, "jumps": "fading", "jump_years": [2003, 2011]}


def danes(sex="male", ages=(68, 79), years=(1998, 2012)):
    return bl.load_dataset("denmark", sex=sex, ages=ages, years=years)


DATA, BOTH = danes(), {"male": danes(), "female": danes("female")}
CASES = {
    "cbd": (bl.CBD(exclude_years=[2005], shocks={"flu": {2000: 1}}), DATA),
    "lee_carter": (bl.LeeCarter(likelihood="gaussian", trend="wandering"), DATA),
    "apc": (bl.APC(likelihood="poisson", clip_cohorts=2), DATA),
    "renshaw_haberman": (bl.RenshawHaberman(), DATA),
    "m7": (bl.M7(likelihood="binomial"), DATA),
    "plat": (bl.Plat(jump_off="observed"), DATA),
    "trend": (bl.CBD(**TREND), DATA),
    "joint": (bl.CBD(likelihood="gaussian", **TREND), BOTH),
    "li_lee": (bl.LiLee(transitory=True), BOTH),
    "apci": (bl.APCI(window=10, jump_years=[2003, 2011]), BOTH),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, data = CASES[request.param]
    return model, data, model.fit(data, **SHORT)


def test_pymc_finds_the_same_likelihood_and_from_draws_the_same_fit(case):
    model, data, fit = case
    tree = fit.to_arviz()
    pymc_model = model.build(data)
    (name,) = (variable.name for variable in pymc_model.observed_RVs)
    assert name == ("rates" if fit.model.likelihood == "gaussian" else "deaths")
    theirs = forward.log_densities(pymc_model, read_group(tree, "posterior"))
    np.testing.assert_allclose(tree["log_likelihood"][name], theirs[name], atol=1e-6)

    free = read_group(tree, "posterior")[[variable.name for variable in pymc_model.free_RVs]]
    again = model.from_draws(free, experience=data)
    xr.testing.assert_allclose(again.draws, fit.draws, rtol=1e-6, atol=1e-9)
    assert again.criteria == pytest.approx(fit.criteria)


def test_pymc_replicates_from_the_posterior_even_from_the_saved_file(case, tmp_path):
    model, data, fit = case
    fit.save(tmp_path / "fit.nc")
    loaded = bl.load_posterior(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.draws, fit.draws)
    tree = loaded.to_arviz()
    raw = make_container({"posterior": xr.load_dataset(tmp_path / "fit.nc", group="posterior")})
    (observed,) = read_group(tree, "observed_data").values()
    ours = tree["posterior_predictive"][observed.name].to_numpy()
    assert np.abs(ours.mean(axis=(0, 1)) / observed - 1).mean() < 0.06
    traces = [tree, raw]
    if read_group(tree, "posterior").sizes.get("factor") == 1 or model.kind == "li_lee":
        # The file holds one factor's drift as a scalar, which PyMC refuses and does not redraw.
        with pytest.raises((TypeError, ValueError, IndexError)):
            pm.sample_posterior_predictive(traces.pop(), model.build(data), **UNCOMPILED)
    for trace in traces:
        result = pm.sample_posterior_predictive(trace, model.build(data), **UNCOMPILED)
        theirs = result["posterior_predictive"][observed.name].to_numpy()
        assert np.mean(theirs.std(axis=(0, 1)) / ours.std(axis=(0, 1))) == pytest.approx(
            1, abs=0.05
        )
        assert np.abs(theirs.mean(axis=(0, 1)) / ours.mean(axis=(0, 1)) - 1).mean() < 0.02


def test_prior_draws_obey_the_constraints_and_give_finite_data(case):
    model, data, _ = case
    tree = model.prior_predictive(data, draws=150)
    (replicated,) = read_group(tree, "prior_predictive").values()
    assert np.isfinite(replicated).all()
    assert {"age", "year"} <= set(replicated.coords)
    prior = read_group(tree, "prior")
    for name in prior.keys() & {"beta", "male.beta", "female.beta"}:
        np.testing.assert_allclose(prior[name].to_numpy().sum(axis=-1), 1)
    if "alpha" in prior:
        np.testing.assert_allclose(prior["kappa_history"].mean("year"), 0, atol=1e-8)


def test_betas_prior_is_the_given_normal_conditioned_on_its_sum():
    mean, sd = np.linspace(0.02, 0.1, 12), np.linspace(0.01, 0.04, 12)
    model = bl.LeeCarter(priors={"beta": bl.Prior("Normal", mu=mean, sigma=sd)})
    beta = model.prior_predictive(DATA, draws=1000)["prior"]["beta"][0]
    share = sd**2 / (sd**2).sum()
    np.testing.assert_allclose(beta.mean("draw"), mean + share * (1 - mean.sum()), atol=0.004)
    np.testing.assert_allclose(beta.std("draw"), sd * np.sqrt(1 - share), rtol=0.1)
    with pytest.raises(bl.InputError, match="only if its prior is Normal"):
        model.replace(priors={"beta": bl.Prior("Laplace", mu=0, b=1)}).prior_predictive(DATA)


def test_other_constraints_leave_pymcs_variables_as_they_were():
    fit = bl.RenshawHaberman().fit(DATA, **SHORT)
    other = fit.reexpressed(kappa_zero_in=2000, unit_beta=True).to_arviz()
    theirs = forward.log_densities(fit.model.build(DATA), read_group(other, "posterior"))
    np.testing.assert_allclose(theirs["deaths"], fit.to_arviz()["log_likelihood"]["deaths"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cbd", "li_lee"])
def test_a_potential_added_to_the_plain_model_moves_the_posterior_as_its_prior_would(name):
    data, drift = (DATA, "drift") if name == "cbd" else (BOTH, "male.drift")
    model = bl.CBD() if name == "cbd" else bl.LiLee()
    plain = model.fit(data, draws=5000, progress=False).draws
    values = plain[drift].to_numpy().reshape(20_000, -1)[:, 0]
    # The view is one sd away: far enough to show, and near enough for reweighting to be accurate.
    mean, sd = values.mean() + values.std(), values.std()
    with model.build(data) as pymc_model:
        view = pm.Normal.dist(mean, sd)
        pm.Potential("view", pm.logp(view, pymc_model[drift][0]))
        options = {"nuts_sampler": "nutpie", "chains": 2, "progressbar": False, "random_seed": 1}
        trace = pm.sample(1000, tune=500, **options)
    ours = model.from_draws(trace, experience=data)
    assert ours.diagnostics.divergences is not None

    weights = stats.norm.pdf(values, mean, sd)
    for variable in [drift, *({"female.rho", "female.sigma", "overdispersion"} & plain.keys())]:
        theirs = plain[variable].to_numpy().reshape(20_000, -1)[:, 0]
        found = ours.draws[variable].to_numpy().reshape(2000, -1)[:, 0]
        expected = np.average(theirs, weights=weights)
        assert found.mean() == pytest.approx(expected, abs=0.35 * found.std()), variable


def test_draws_of_other_data_or_of_another_model_are_refused_and_extra_ones_noted():
    fit = bl.CBD().fit(DATA, **SHORT)
    tree = fit.to_arviz()
    for model, options, message in [
        (bl.CBD(), {"experience": danes("female")}, "sampled on other deaths"),
        (bl.APC(), {"experience": DATA}, "the model and the data that were sampled"),
        (bl.CBD(transitory=True), {"experience": DATA}, "the draws lack transitory_sigma"),
        (bl.CBD(), {"experience": DATA, "year": 2012}, "'year' comes from 'experience'"),
        (bl.CBD(), {}, "give 'experience'"),
    ]:
        with pytest.raises(bl.InputError, match=message):
            model.from_draws(tree, **options)
    draws = read_group(tree, "posterior")
    with pytest.raises(bl.InputError, match=r"1999 to 2012, but the model .* has 1998 to 2011"):
        bl.CBD().from_draws(draws[["steps"]], experience=danes(years=(1997, 2011)))
    again = bl.CBD().from_draws(draws.assign(nu=draws["overdispersion"]), experience=DATA)
    assert "are ignored: nu" in again.notes[-1]
    bond = BOND.replace(age=70)
    ours, theirs = (bl.price(x, bond, curve=CURVE, paths=64) for x in (again, fit))
    assert figure(ours, "value") == pytest.approx(figure(theirs, "value"))


@pytest.mark.parametrize("family", ["affine", "multi_cohort", "afns"])
def test_the_filtered_families_replicate_their_data_and_take_their_draws_back(family):
    model, data, keyword = {
        "affine": (bl.Affine(), danes(ages=(65, 89), years=None), "experience"),
        "multi_cohort": (bl.MultiCohort(), danes(ages=(60, 79)), "experience"),
        "afns": (bl.AFNS(), bl.read_yields(gaussian.simulated_yields()[0][:30]), "yields"),
    }[family]
    fit = model.fit(data, **SHORT)
    tree = fit.to_arviz()
    (observed,) = read_group(tree, "observed_data").values()
    replicated = tree["posterior_predictive"][observed.name]
    scores = (observed - replicated.mean(["chain", "draw"])) / replicated.std(["chain", "draw"])
    assert abs(scores.mean()) < 0.2
    assert 0.5 < scores.std() < 1.2  # Each month's states are fitted to its own yields.
    densities = tree["log_likelihood"][observed.name].to_numpy()
    predictive = stats.norm.logpdf(scores) - np.log(replicated.std(["chain", "draw"]))
    assert np.mean(logsumexp(densities, (0, 1), 1 / 120) - predictive) == pytest.approx(0, abs=0.1)

    again = model.from_draws(tree, **{keyword: data})
    xr.testing.assert_allclose(again.draws, fit.draws)
    prior = model.prior_predictive(data, draws=50)["prior_predictive"][observed.name]
    assert np.isfinite(prior).all()
    assert prior.std("draw").mean() > 3 * replicated.std("draw").mean()


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial", "binomial", "gaussian"])
def test_deviance_residuals_measure_the_distance_to_the_saturated_likelihood(likelihood):
    deaths = np.random.default_rng(0).poisson(np.outer([1, 3, 9, 20], np.linspace(2, 1, 12)))
    deaths = deaths + 1 if likelihood == "gaussian" else deaths
    exposure = 1000 - deaths / 2
    fit = bl.CBD(likelihood=likelihood, method="classical").fit(known.experience(deaths, exposure))
    m = fit.fitted_rates()[0, 0].to_numpy()
    if likelihood == "gaussian":
        np.testing.assert_allclose(fit.deviance_residuals, fit.residuals)
        return
    size = fit.draws["overdispersion"].item() ** -2 if "overdispersion" in fit.draws else None
    log_density, mean = {
        "poisson": (lambda mean: stats.poisson.logpmf(deaths, mean), m * exposure),
        "binomial": (lambda x: stats.binom.logpmf(deaths, 1000, x / 1000), -1000 * np.expm1(-m)),
        "negative_binomial": (
            lambda mean: stats.nbinom.logpmf(deaths, size, size / (size + mean)),
            m * exposure,
        ),
    }[likelihood]
    deviance = 2 * (log_density(deaths) - log_density(mean))
    expected = np.sign(deaths - mean) * np.sqrt(deviance.clip(min=0))
    np.testing.assert_allclose(fit.deviance_residuals, expected, atol=2e-3)


@pytest.fixture(scope="module")
def fits_to_cohort_effects():
    rng = np.random.default_rng(0)
    age, year = np.indices((15, 20))
    gamma = rng.normal(0, 0.05, 40)[year - age]
    data = known.experience(rng.poisson(2000 * np.exp(0.1 * age - 0.02 * year + gamma)), 1e5)
    models = {
        "cbd": bl.CBD(link="log"),
        "apc": bl.APC(clip_cohorts=2),
        "gaussian": bl.CBD(likelihood="gaussian"),
    }
    return {name: model.fit(data, draws=400, progress=False) for name, model in models.items()}


def test_the_predictive_check_finds_a_missing_cohort_effect(fits_to_cohort_effects):
    without, with_cohorts = (
        fits_to_cohort_effects[name].predictive_check().set_index("statistic")["p_value"]
        for name in ("cbd", "apc")
    )
    assert without["cohort_correlation"] == 0
    assert with_cohorts.between(0.01, 0.99).all()


def test_loo_compares_like_with_like_on_the_cells_in_common(fits_to_cohort_effects):
    fits = fits_to_cohort_effects
    table = loo_table(fits | {"fixed": known.cbd()}).set_index("model")
    assert table["observed"].to_dict() == {"apc": "deaths", "cbd": "deaths", "gaussian": "rates"}
    assert table["cells"].tolist() == [294, 294, 300]

    def pointwise_waic(name):
        values = fits[name].to_arviz()["log_likelihood"]["deaths"].set_index(cell=["age", "year"])
        draws = ["chain", "draw"]
        return np.log(np.exp(values).mean(draws)) - values.var(draws)

    difference = pointwise_waic("cbd") - pointwise_waic("apc")
    assert table.at["cbd", "difference"] == pytest.approx(difference.sum().item(), abs=4)
    assert table.at["cbd", "difference_se"] == pytest.approx(
        difference.std().item() * 294**0.5, rel=0.05
    )


def test_arviz_takes_the_container_as_it_is(fits_to_cohort_effects):
    arviz = import_arviz()
    fit = fits_to_cohort_effects["cbd"]
    loo = arviz.loo(fit.to_arviz())
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    assert -2 * elpd == pytest.approx(fit.criteria["waic"], abs=4)


def test_smoothed_weights_shift_a_normal_and_warn_of_a_heavy_tail():
    z = np.random.default_rng(0).standard_normal(4000)
    weights, pareto_k = smoothed_weights(0.5 * z)
    assert weights @ z == pytest.approx(0.5, abs=0.05)
    assert pareto_k < 0.5 < 0.7 < smoothed_weights(0.7 * z**2)[1]
    np.testing.assert_allclose(smoothed_weights(np.zeros(100))[0], 0.01)
