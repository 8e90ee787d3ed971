"""The PyMC models' densities, evaluated without compiling or sampling."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import bayeslong as bl
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.inference.density import Density
from bayeslong.inference.tape.recorder import Recorder
from bayeslong.inference.tape.tracing import Tracer
from bayeslong.mortality.gapc.fitting import Fitter
from bayeslong.mortality.gapc.starting_point import find_starting_point
from bayeslong.mortality.likelihoods import NUMPY, NegativeBinomial
from tests import known

DEATHS = np.random.default_rng(0).poisson(np.outer([20, 26, 33, 40, 51], 0.97 ** np.arange(6)))
DATA = known.experience(DEATHS, 1000 - DEATHS / 2)


def evaluator(model, outputs):
    outputs = model.replace_rvs_by_values(outputs)
    inputs = {each.name: each for each in model.value_vars}
    return lambda point: Tracer(Recorder(0), {inputs[k]: x for k, x in point.items()}).trace(
        outputs
    )


@pytest.mark.parametrize(
    ("likelihood", "link"),
    [
        ("gaussian", "logit"),
        ("poisson", "log"),
        ("binomial", "log"),
        ("binomial", "logit"),
        ("negative_binomial", "logit"),
    ],
)
def test_the_plain_model_has_the_textbook_density(likelihood, link):
    model = bl.CBD(likelihood=likelihood, link=link).build(DATA)
    steps = np.random.default_rng(1).normal(0, 0.02, (2, 5))
    start, drift, sigma, rho, noise = [-3.5, 0.2], [-0.02, 0.001], np.array([0.03, 0.01]), 0.6, 0.1
    point = {
        "kappa_start": start,
        "drift": drift,
        "steps": steps.T,
        "sigma_log__": np.log(sigma),
        "correlation_interval__": [logit((1 + rho) / 2)],
        "noise_sd_log__": np.log(noise),
        "overdispersion_log__": np.log(noise),
    }
    point = {value.name: np.array(point[value.name]) for value in model.value_vars}
    walk = model.logp([model["steps"]])
    found = evaluator(model, [walk, model.observedlogp])(point)

    kappa = np.c_[start, steps].cumsum(axis=1)
    eta = kappa[0] + np.outer(np.arange(5) - 2, kappa[1])
    q = expit(eta) if link == "logit" else 1 - np.exp(-np.exp(eta))
    exposure = 1000 - DEATHS / 2
    mean, size = -np.log(1 - q) * exposure, noise**-2
    crude_q = 1 - np.exp(-DEATHS / exposure)  # The derivative of logit q by m is 1 / q.
    cells = {
        "gaussian": stats.norm.logpdf(logit(crude_q), eta, noise) - np.log(crude_q),
        "poisson": stats.poisson.logpmf(DEATHS, mean),
        "binomial": stats.binom.logpmf(DEATHS, 1000, q),
        "negative_binomial": stats.nbinom.logpmf(DEATHS, size, size / (size + mean)),
    }
    cov = np.outer(sigma, sigma) * [[1, rho], [rho, 1]]
    expected = stats.multivariate_normal.logpdf(steps.T, drift, cov).sum(), cells[likelihood].sum()
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize(
    "preset",
    [
        bl.CBD(),
        bl.LeeCarter(likelihood="poisson", priors={"drift": bl.Prior("Normal", mu=-1, sigma=0.1)}),
        bl.M7(likelihood="poisson", clip_cohorts=1),
        bl.RenshawHaberman(likelihood="poisson", shocks={"flu": {DATA.years[3]: 1}}),
        bl.LeeCarter(likelihood="gaussian", priors={"drift": bl.Prior("Laplace", mu=0, b=1)}),
    ],
)
def test_whitening_leaves_the_posterior_as_it_was(preset):
    """The two densities differ by the log determinant of the map, taken here numerically."""
    plain, white = preset.build(DATA), preset.build(DATA, whiten=True)
    predictor = Fitter.from_experience(preset, DATA).cells.predictor
    to_named = evaluator(white, white.deterministics)
    white_density, plain_density = (evaluator(m, [m.logp()]) for m in (white, plain))

    def free_values(point):
        values = dict(zip((v.name for v in white.deterministics), to_named(point), strict=True))
        values["steps"] = np.diff(values.pop("kappa_history"), axis=0)
        if "beta" in values:
            values["beta_coordinates"] = values.pop("beta") @ predictor.beta_basis
        if "gamma" in values:
            values["gamma_coordinates"] = values.pop("gamma") @ predictor.gamma_basis
        return values

    def flat(point, move):
        values = free_values(point | {"standard": point["standard"] + move})
        return np.hstack([x.ravel() for x in values.values()])

    rng, gaps = np.random.default_rng(0), []
    parts = Density(white, {}).indices
    shapes = {white.rvs_to_values[white[name]].name: at.shape for name, at in parts.items()}
    for _ in range(3):
        point = {name: rng.normal(-2 * name.endswith("log__"), 1, s) for name, s in shapes.items()}
        jacobian = [flat(point, unit) - flat(point, 0) for unit in np.eye(*shapes["standard"])]
        same = {k: v for k, v in (point | free_values(point)).items() if k != "standard"}
        gaps.append(
            white_density(point)[0] - plain_density(same)[0] - np.linalg.slogdet(jacobian)[1]
        )
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("overdispersion", [0.001, 0.03, 1.0, 50.0])
def test_the_integral_for_the_gamma_functions_is_their_sum(overdispersion):
    deaths = np.array([0, 0.3, 1, 2.5, 17, 400.25, 31_000, 250_000])
    exposure, eta = 50 * deaths + 10, np.linspace(-4.2, -3.8, len(deaths))
    cells = NegativeBinomial(LINKS["logit"], deaths / exposure, deaths, exposure)
    expected = cells.kernel(deaths, eta, overdispersion, NUMPY).sum()
    assert cells.total_kernel(eta, overdispersion, NUMPY) == pytest.approx(expected, abs=2e-8)


def test_a_vanishing_overdispersion_gives_poisson_s_density_and_no_false_peak():
    cells = Fitter.from_experience(bl.CBD(), DATA).cells
    deaths, eta = cells.likelihood.deaths, cells.eta(find_starting_point(cells).estimate.point)
    expected = Fitter.from_experience(
        bl.CBD(likelihood="poisson"), DATA
    ).cells.likelihood.log_density(deaths, eta)
    np.testing.assert_allclose(
        cells.likelihood.log_density(deaths, eta, 1e-14), expected, atol=1e-3
    )
