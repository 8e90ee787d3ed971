"""Each backend against known posteriors, the fall back from the tape, and the sampler's record."""

import sys

import numpy as np
import pytest
from scipy import stats

import bayeslong as bl
from bayeslong.inference.diagnostics import sampler_notes
from bayeslong.inference.initial_values import initial_values
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.logp_with_gradient import logp_with_gradient
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.inference.tape import tracing
from tests import known

pytestmark = pytest.mark.filterwarnings("ignore:Poor fit:bayeslong.BayeslongWarning")
RUN = Sampling(draws=1000, tune=400, chains=2)
SHORT = {"draws": 20, "tune": 40, "chains": 1}
OBSERVED = np.array([1.0, -3.0])
RATES = 0.02 * np.exp(np.subtract.outer(0.1 * np.arange(16), 0.01 * np.arange(14)))
COHORTS = known.experience(np.random.default_rng(0).poisson(1e5 * RATES), 1e5, 65)
# Priors whose densities use an operation that the tape lacks, with SciPy's equivalent.
COMPILED_PRIORS = {
    "AsymmetricLaplace": ({"kappa": 2, "mu": 0.1, "b": 1}, stats.laplace_asymmetric(2, 0.1)),
    "Dirichlet": ({"a": [2, 3]}, stats.beta(2, 3)),
    "ExGaussian": ({"mu": 0, "sigma": 1, "nu": 1}, stats.exponnorm(1)),
    "Interpolated": ({"x_points": [0, 0.4, 1], "pdf_points": [0, 2, 0]}, stats.triang(0.4)),
    "MvNormal": ({"mu": [0, 1], "cov": [[1, 0.5], [0.5, 2]]}, stats.norm()),
    "MvStudentT": ({"nu": 4, "mu": [0, 1], "scale": [[1, 0.5], [0.5, 2]]}, stats.t(4)),
    "Rice": ({"nu": 1, "sigma": 1}, stats.rice(1)),
    "SkewNormal": ({"mu": 0, "sigma": 1, "alpha": 2}, stats.skewnorm(2)),
    "VonMises": ({"mu": 0, "kappa": 2}, stats.vonmises(2)),
}


def unit_normal_likelihood(mean):
    return -0.5 * np.sum((OBSERVED - mean) ** 2), OBSERVED - mean


def conjugate_model():
    """Its posterior is N(OBSERVED / 2, 1 / 2) for `mean`, and Gamma(9, 3) for `rate`."""
    with pm.Model(coords={"sex": ["female", "male"]}) as model:
        mean = pm.Normal("mean", dims="sex")
        pm.Potential("filter", logp_with_gradient(unit_normal_likelihood, mean))
        rate = pm.Gamma("rate", 2, 1)
        pm.Poisson("counts", rate, observed=[3, 4])
        pm.Deterministic("wait", 1 / rate)
    return model


def standard_normal_model():
    with pm.Model() as model:
        pm.Normal("x")
    return model


def assert_follows(draws, distribution):
    levels = [0.1, 0.5, 0.9]
    assert distribution.cdf(np.quantile(draws, levels)) == pytest.approx(levels, abs=0.06)


@pytest.fixture
def changed_pytensor(monkeypatch):
    def perform(node, inputs):
        raise AttributeError("no attribute 'perform'")

    monkeypatch.setattr(tracing, "_perform", perform)


@pytest.mark.parametrize(
    ("backend", "sampler"), [("auto", "tape"), ("nutpie", "nutpie"), ("pymc", "pymc")]
)
def test_the_backends_agree_on_a_conjugate_posterior(backend, sampler):
    draws, statistics = sample(conjugate_model(), RUN.replace(backend=backend))
    assert_follows(draws["mean"].sel(sex="male"), stats.norm(-1.5, np.sqrt(0.5)))
    assert_follows(draws["rate"], stats.gamma(9, scale=1 / 3))
    np.testing.assert_allclose(draws["wait"], 1 / draws["rate"])
    assert list(draws) == ["mean", "rate", "wait"]
    assert (statistics.attrs["backend"], statistics.attrs["sampler"]) == (backend, sampler)
    assert statistics["tree_depth"].shape == (2, 1000)
    assert (statistics["n_steps"] < 2 ** (statistics["tree_depth"] + 1)).all()
    assert sampler_notes(statistics) == []


@pytest.mark.slow
def test_a_filtered_model_has_one_posterior_under_every_backend(tmp_path):
    fits = {
        backend: bl.Affine().fit(COHORTS, draws=400, tune=400, chains=1, backend=backend)
        for backend in ("auto", "nutpie", "pymc")
    }
    reference = fits["pymc"].draws["a"]
    for backend, fit in fits.items():
        assert abs(fit.draws["a"].mean() - reference.mean()) < 0.5 * reference.std()
        fit.save(tmp_path / "fit.nc")
        assert bl.load_posterior(tmp_path / "fit.nc").sample_stats.attrs["backend"] == backend


@pytest.mark.slow
def test_a_lee_carter_of_pymcs_own_distributions_recovers_its_parameters():
    rng, ages, years, exposure = np.random.default_rng(0), 6, 25, 20_000
    alpha, beta = np.linspace(-4.5, -3, ages), 1 / ages + np.linspace(0.08, -0.08, ages)
    kappa = np.cumsum([0, *rng.normal(-0.2, 0.15, years - 1)])
    deaths = rng.poisson(exposure * np.exp(alpha[:, None] + np.outer(beta, kappa)))
    with pm.Model(coords={"age": range(60, 60 + ages), "year": range(years)}) as model:
        a = pm.Normal("alpha", -4, 2, dims="age")
        b = pm.Deterministic("beta", 1 / ages + pm.ZeroSumNormal("b", 0.1, dims="age"), dims="age")
        drift, sigma = pm.Normal("drift", 0, 1), pm.HalfNormal("sigma", 0.5)
        first = pm.Normal.dist(0, 0.01)
        k = pm.GaussianRandomWalk("kappa", drift, sigma, init_dist=first, dims="year")
        pm.Poisson("deaths", exposure * pt.exp(a[:, None] + b[:, None] * k), observed=deaths)

    draws, statistics = sample(model, RUN)
    assert statistics.attrs["sampler"] == "tape"
    truth = {"alpha": alpha, "beta": beta, "kappa": kappa, "drift": -0.2, "sigma": 0.15}
    mean, sd = draws.mean(["chain", "draw"]), draws.std(["chain", "draw"])
    for name, value in truth.items():
        assert (abs(mean[name] - value) < 4 * sd[name]).all(), name
    assert sd["beta"].max() < 0.02
    assert sd["drift"] < 0.05


@pytest.mark.slow
def test_priors_that_the_tape_lacks_are_sampled_by_the_compiled_model():
    with pm.Model() as model:
        for name, (parameters, _) in COMPILED_PRIORS.items():
            shape = (2,) if name in ("Dirichlet", "MvNormal", "MvStudentT") else ()
            model.register_rv(bl.Prior(name, **parameters).variable(shape), name)
    draws, statistics = sample(model, RUN.replace(draws=3000))
    assert statistics.attrs["sampler"] == "nutpie"
    for name, (_, distribution) in COMPILED_PRIORS.items():
        first_entry = draws[name].to_numpy().reshape(6000, -1)[:, 0]
        assert_follows(first_entry, distribution)


def test_without_nutpies_internals_the_model_is_compiled(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie.compiled_pyfunc", None)
    draws, statistics = sample(standard_normal_model(), RUN)
    assert_follows(draws["x"], stats.norm())
    assert statistics.attrs["sampler"] == "nutpie"
    assert "nutpie.compiled_pyfunc" in sampler_notes(statistics)[0]


@pytest.mark.slow
def test_without_pytensors_internals_a_fit_is_compiled_and_says_so(changed_pytensor):
    with pytest.warns(bl.BayeslongWarning, match="compiled with nutpie.*no attribute 'perform'"):
        fit = bl.Affine().fit(COHORTS, **SHORT)
    assert fit.sample_stats.attrs["sampler"] == "nutpie"


def test_without_pytensors_internals_priors_and_starts_are_still_checked(changed_pytensor):
    values = np.array([0.5, 2.0, -1.0])
    prior = bl.Prior("Gamma", alpha=2.5, beta=1)
    assert prior.log_density(values) == pytest.approx(stats.gamma.logpdf(values, 2.5))
    with pytest.raises(bl.InputError, match="outside their range"):
        bl.Prior("Normal", mu=0, sigma=-1.25).variable(())
    with pytest.raises(bl.InputError, match="must be positive"):
        bl.Prior("Normal", mu=1.25, sigma=1).variable((), (0, np.inf))
    with pm.Model() as model:
        pm.Uniform("below", 0, pm.Exponential("limit", 1))
    assert initial_values(model, {"limit": 4.0, "below": 5.0}) == {"limit": 4, "below": 2}


def test_reaching_the_maximum_tree_depth_is_noted():
    with pm.Model() as model:  # A ridge so narrow that 1,023 steps cannot run its length.
        pm.Normal("y", pm.Normal("x"), 1e-5)
    run = Sampling(draws=20, tune=200, chains=1)
    _, statistics = sample(model, run, start={"x": 1.0, "y": 1.00001}, jitter=[])
    assert statistics["tree_depth"].max() == 10
    count = int(statistics["reached_max_treedepth"].sum())
    (note,) = sampler_notes(statistics)
    assert note.startswith(f"{count} of the sampler's 20 transitions stopped at the maximum tree")


def test_a_higher_target_accept_shortens_the_steps_and_is_another_fit(denmark):
    usual, careful = (bl.CBD().fit(denmark, **SHORT, target_accept=x) for x in (0.8, 0.99))
    assert careful.sample_stats["step_size"].mean() < usual.sample_stats["step_size"].mean()
    assert usual.was_sampled_by(Sampling(**SHORT, target_accept=0.8))
    assert not usual.was_sampled_by(Sampling(**SHORT))
    assert not usual.was_sampled_by(Sampling(**SHORT, target_accept=0.8, backend="pymc"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"backend": "stan"}, "'backend' should be 'auto', 'nutpie' or 'pymc'"),
        ({"target_accept": 1}, "'target_accept' should be a number above 0 and below 1"),
        ({"target_accept": "high"}, "'target_accept' should be a number"),
    ],
)
def test_a_bad_setting_is_explained(denmark, setting, message):
    with pytest.raises(bl.InputError, match=message):
        bl.CBD().fit(denmark, **setting)


def test_what_nuts_cannot_sample_is_explained():
    with standard_normal_model() as model:
        pm.Bernoulli("jump", 0.1)
    with pytest.raises(bl.InputError, match=r"discrete variables \(jump\)"):
        sample(model, RUN)
    with pytest.raises(bl.InputError, match="jitter: unknown variable 'z'"):
        sample(model, RUN, jitter=["z"])
