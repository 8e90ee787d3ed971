"""The tape's density and gradient, against PyMC's own and against finite differences."""

import numpy as np
import pytest
from scipy import stats

import bayeslong as bl
from bayeslong.inference.density import Density
from bayeslong.inference.libraries import pm, pt, pytensor
from bayeslong.inference.tape.tracing import UnsupportedOperationError
from tests import gaussian, known

DEATHS = np.random.default_rng(0).poisson(np.outer([20, 26, 33, 40, 51], 0.97 ** np.arange(14)))
DATA = known.experience(DEATHS, 1000 - DEATHS / 2)
OTHER = known.experience(DEATHS[:, ::-1], 1200 - DEATHS / 2)
RATES = 0.02 * np.exp(np.subtract.outer(0.1 * np.arange(16), 0.01 * np.arange(14)))
DATA_FOR_COHORTS = known.experience(1e5 * RATES, 1e5, 65)
BOTH = {"home": DATA, "abroad": OTHER}
WHITE = {"whiten": True}
TREND = {"trend": "damped", "transitory": True, "jumps": "fading", "jump_years": [DATA.years[5]]}

MODELS = {
    "cbd": lambda: bl.CBD().build(DATA, **WHITE),
    "binomial": lambda: bl.M7(likelihood="binomial", clip_cohorts=1).build(DATA, **WHITE),
    "shocks": lambda: bl.RenshawHaberman(shocks={"flu": {DATA.years[3]: 1}}).build(DATA, **WHITE),
    "trend": lambda: bl.CBD(likelihood="gaussian", **TREND).build(DATA, **WHITE),
    "coherent": lambda: bl.LiLee(likelihood="poisson").build(BOTH, **WHITE),
    "affine": lambda: bl.Affine(preset="general").build(DATA_FOR_COHORTS),
    "cohorts": lambda: bl.MultiCohort().build(DATA_FOR_COHORTS),
    "curve": lambda: bl.AFNS().build(bl.read_yields(gaussian.simulated_yields()[0][:30])),
}
PRIORS = {
    "Beta": {"alpha": 2, "beta": 3},
    "Cauchy": {"alpha": 0, "beta": 1},
    "ChiSquared": {"nu": 3},
    "Exponential": {"lam": 2},
    "Gamma": {"mu": 2, "sigma": 1},
    "Gumbel": {"mu": 0, "beta": 2},
    "HalfCauchy": {"beta": 1},
    "InverseGamma": {"alpha": 3, "beta": 1},
    "Kumaraswamy": {"a": 2, "b": 3},
    "Laplace": {"mu": 0.1, "b": 2},
    "Logistic": {"mu": 0, "s": 2},
    "LogitNormal": {"mu": 0, "sigma": 1},
    "Moyal": {"mu": 0, "sigma": 1},
    "Pareto": {"alpha": 3, "m": 1},
    "SkewStudentT": {"a": 2, "b": 3, "mu": 0, "sigma": 1},
    "StudentT": {"nu": 4, "mu": [0, 1], "sigma": 2},
    "Triangular": {"lower": 0, "c": 0.2, "upper": 1},
    "TruncatedNormal": {"mu": 0, "sigma": 1, "lower": -1, "upper": 2},
    "Wald": {"mu": 1, "lam": 2},
    "Weibull": {"alpha": 2, "beta": 1},
}
UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer=None)


def check(model, spread, tolerance=1e-5):
    density, rng = Density(model, {}), np.random.default_rng(1)
    logp = density.with_gradient()
    position = density.start + rng.normal(0, spread, density.start.shape)
    value, gradient = logp(position)

    point = {model.rvs_to_values[model[n]].name: position[i] for n, i in density.indices.items()}
    graphs = [model.logp(), model.dlogp(model.free_RVs)]
    theirs = model.compile_fn(graphs, inputs=model.value_vars, mode=UNCOMPILED)
    with np.errstate(all="ignore"):
        their_value, their_gradient = theirs(point)
    assert value == pytest.approx(float(their_value), rel=1e-9)
    assert gradient == pytest.approx(their_gradient, rel=1e-6, abs=1e-8)

    # A filter hands the same gradient to PyMC and to the tape, so only differences can check it.
    steps = 1e-6 * np.eye(len(position))
    slopes = [(logp(position + h)[0] - logp(position - h)[0]) / 2e-6 for h in steps]
    assert gradient == pytest.approx(slopes, rel=tolerance, abs=1e-8 * abs(value) + tolerance)
    return density


@pytest.mark.parametrize("name", MODELS)
def test_each_familys_tape_is_its_pymc_density_and_stays_in_compiled_code(name):
    density = check(MODELS[name](), 0.002 if name in ("cohorts", "curve") else 0.05, tolerance=2e-3)
    assert len(density.tape.calls) == (name in ("trend", "affine", "cohorts", "curve"))


@pytest.mark.parametrize("name", PRIORS)
def test_the_common_priors_are_native_to_the_tape(name):
    with pm.Model() as model:
        model.register_rv(bl.Prior(name, **PRIORS[name]).variable((2,)), "x")
    check(model, 0.5)


def test_the_negative_binomial_and_students_t_are_native_to_the_tape():
    with pm.Model() as model:
        size, freedom = pm.LogNormal("size", 2, 1), pm.Gamma("freedom", 2, 0.5)
        mean = pt.exp(pm.StudentT("level", freedom, mu=3, shape=3))
        pm.NegativeBinomial("counts", mean, size, observed=[0, 17, 400])
        pm.Potential("negative", pt.gammaln(-1.5 + size / 1000))
    check(model, 0.5)


def test_a_random_walk_and_a_zero_sum_normal_are_native_to_the_tape():
    with pm.Model() as model:
        drift, sigma = pm.Normal("drift"), pm.HalfNormal("sigma")
        pm.GaussianRandomWalk("walk", drift, sigma, init_dist=pm.Normal.dist(), steps=4)
        pm.ZeroSumNormal("effects", sigma, shape=(2, 4))
    check(model, 0.5)


def test_comparisons_and_logic_have_pymcs_values():
    with pm.Model() as model:
        x = pm.Normal("x", shape=6)
        is_usable = ~pt.isnan(pt.log(x)) & ~pt.isinf(x) & pt.neq(x, 0.0)
        pm.Potential("kinked", pt.switch(is_usable, pt.reciprocal(x), pt.minimum(x, -0.7)).sum())
    check(model, 1.0)


@pytest.mark.parametrize(
    ("term", "named"),
    [
        (lambda x: pt.cast(3 * x, "int64") * x, "Cast"),
        (lambda x: x[x > 0], "indexing by a parameter"),
        (lambda x: pt.erfinv(x), "Erfinv"),
        (lambda x: 2**x, "Pow"),
    ],
)
def test_an_operation_that_the_tape_lacks_is_named(term, named):
    with pm.Model() as model:
        pm.Potential("term", term(pm.Flat("x", shape=2)).sum())
    with pytest.raises(UnsupportedOperationError, match=named):
        Density(model, {})


def test_a_prior_that_lies_wholly_outside_its_parameters_range_is_refused():
    model = bl.CBD(priors={"overdispersion": bl.Prior("Uniform", lower=-2, upper=-1)})
    with pytest.raises(bl.InputError, match="overdispersion: it must be positive"):
        model.build(DATA)


def test_a_branch_that_is_not_taken_leaves_no_nan_in_the_gradient():
    with pm.Model() as model:
        x = pm.Flat("x", shape=2)
        pm.Potential("kinked", pt.switch(x > 0, pt.sqrt(x), 3 * x).sum())
    value, gradient = Density(model, {}).with_gradient()(np.array([4.0, -1.0]))
    assert (value, *gradient) == (-1, 0.25, 3)


def test_a_parameter_outside_its_range_has_no_density():
    with pm.Model() as model:
        pm.Normal("y", 0, pm.Flat("sd"))
    logp = Density(model, {"sd": 2.0}).with_gradient()
    assert logp(np.array([2.0, 1.0]))[0] == pytest.approx(stats.norm.logpdf(1, 0, 2))
    assert logp(np.array([-2.0, 1.0]))[0] == -np.inf


def test_a_start_is_kept_only_if_its_prior_allows_it():
    with pm.Model() as model:
        pm.Deterministic("sum", pm.Uniform("a", 1, 3) + pm.Exponential("b", 1))
    density = Density(model, {"a": 5.0, "b": 0.25})
    named = density.variables(density.start[None, None])
    assert [named[name].item() for name in ("a", "b", "sum")] == pytest.approx([2, 0.25, 2.25])


def test_a_variable_starts_at_its_initval():
    with pm.Model() as model:
        pm.Exponential("scale", 1, initval=5.0)
    assert Density(model, {}).start == pytest.approx([np.log(5)])
