import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import lognorm

import bayeslong as bl
from bayeslong.dynamics.affine import fourier
from bayeslong.dynamics.affine.fourier import call_prices
from bayeslong.dynamics.affine.hazard import CumulativeHazard
from bayeslong.dynamics.affine.process import AffineProcess
from tests import affine
from tests.known import figure


def random_hazards(seed, count, gap=0):
    rng = np.random.default_rng(seed)
    process, times = affine.random_process(rng, count), rng.integers(1, 36, count)
    process = process._replace(c=process.c.clip(max=2e-4), d=process.d.clip(max=1e-6))
    hazard = CumulativeHazard(process, rng.uniform(0.01, 0.05, count), times, process, gap)
    hazard = hazard.flattened((count,)).select_cases(hazard.is_falling())
    forward = hazard.log_survival()
    variance = 4 * (forward - 2 * hazard.log_transform(0.5).real)
    return hazard, np.exp(forward), np.sqrt(variance.clip(min=1e-12))


def test_a_gaussian_intensity_gives_lognormal_prices():
    a, d, mu0, time = 0.08, 1e-6, 0.02, 20
    y = np.expm1(a * time) / a
    variance = d * (np.expm1(2 * a * time) / (2 * a) - 2 * y + time) / a**2
    distribution = lognorm(np.sqrt(variance), scale=np.exp(-mu0 * y))
    strikes = np.array([0.0, 0.2, 0.37, 0.5, 1.0])
    expected = [quad(distribution.sf, strike, 2, epsabs=1e-13)[0] for strike in strikes]
    found = call_prices(CumulativeHazard(AffineProcess(a=a, d=d), mu0, time), strikes)
    assert found == pytest.approx(expected, abs=1e-10)


def test_prices_are_those_of_adaptive_quadrature_on_a_straight_contour():
    hazard, forward, sd = random_hazards(1, 60)
    diffuses = hazard.moments_without_jumps()[1] > 0.05 * sd**2
    strikes = forward * np.exp(sd * np.random.default_rng(1).normal(0, 1.5, len(sd)))
    found = call_prices(hazard, strikes)
    for i in np.flatnonzero(diffuses & (sd > 1e-3))[:12]:

        def integrand(u, one=hazard.select_cases(i), strike=strikes[i]):  # noqa: B008
            s = 0.5 + 1j * u
            return np.exp(one.log_transform(s) + (1 - s) * np.log(strike)).real / (u * u + 0.25)

        edges = np.geomspace(0.5, 80 / sd[i], 8)
        integral = quad(integrand, 0, edges[-1], points=edges[:-1], epsabs=1e-11, limit=200)[0]
        assert found[i] == pytest.approx(forward[i] - integral / np.pi, abs=1e-9)


@pytest.mark.parametrize("gap", [0, 4])
def test_prices_leave_no_arbitrage_anywhere_in_the_parameter_space(gap):
    hazard, forward, sd = random_hazards(2, 600, gap)
    strikes = forward * np.exp(sd * np.linspace(-4, 4, 9)[:, None])
    prices = call_prices(hazard, strikes)
    assert np.all((prices >= np.maximum(forward - strikes, 0)) & (prices <= forward))
    slopes, slack = np.diff(prices, axis=0) / np.diff(strikes, axis=0), 2e-8 / (sd * forward)
    assert np.all((slopes <= slack) & (slopes >= -1 - slack))
    assert np.all(np.diff(slopes, axis=0) >= -2 * slack)


@pytest.mark.parametrize("gap", [0, 4])
def test_the_straight_path_and_the_hyperbola_agree(gap, monkeypatch):
    hazard, forward, sd = random_hazards(3, 1000, gap)
    strikes = forward * np.exp(sd * np.linspace(-5, 5, 7)[:, None])
    either = call_prices(hazard, strikes)
    monkeypatch.setattr(fourier, "_integrate_on_line", lambda _, low, *__: np.nan * low)
    hyperbola = call_prices(hazard, strikes)
    assert np.mean(either != hyperbola) > 0.25
    assert either == pytest.approx(hyperbola, abs=1e-9)


def test_without_any_risk_an_option_is_worth_its_intrinsic_value():
    survival = np.exp(-0.02 * np.expm1(0.8) / 0.08)
    found = call_prices(
        CumulativeHazard(AffineProcess(a=0.08), 0.02, 10), np.array([0.5, survival, 0.9])
    )
    assert found == pytest.approx([survival - 0.5, 0, 0], abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_both_engines_agree_with_a_plain_simulation(seed):
    rng = np.random.default_rng(seed)
    process, gap, years = affine.random_process(rng, gentle=True), seed % 2 * 3, [1, 4, 12]
    process = process._replace(c=max(process.c, 1e-9))
    hazards = affine.yearly_hazards(process, 0.02, gap + 12, 30_000, rng, steps=12)[0]
    survival = np.exp(-hazards[gap:].cumsum(axis=0))[np.subtract(years, 1)]
    strikes = survival.mean(axis=1) + survival.std(axis=1) * rng.uniform(-0.1, 1, 3)
    payoffs = np.maximum(strikes[:, None] - survival, 0)
    posterior = bl.Affine().from_parameters(age=65, year=2000, mu0=0.02, **process._asdict())
    puts = [
        bl.Floorlet(age=65 + gap, maturity=t, strike=k) for t, k in zip(years, strikes, strict=True)
    ]
    error = 4 * payoffs.std(axis=1) / np.sqrt(30_000) + 0.005 * payoffs.mean(axis=1)
    for engine in ("auto", "simulation"):
        options = {"engine": engine, "paths": 2**15, "valuation_year": 2000 + gap}
        prices = bl.price(posterior, puts, curve=bl.FlatCurve(0), **options)
        assert np.all(np.abs(figure(prices, "value") - payoffs.mean(axis=1)) < error)
        assert (figure(prices, "value", column="mc_error") > 0).all() == (engine == "simulation")


@pytest.mark.parametrize("jump_rate", [0.3, 5])
def test_simulated_jumps_have_the_mean_and_variance_of_the_process(jump_rate):
    terms = {"jump_rate": jump_rate, "p_up": 1, "mean_up": 1e-4}
    posterior = bl.Affine().from_parameters(age=65, mu0=0.02, a=0, **terms)
    hazard = -np.log(posterior.project(paths=100_000).survival(65).sel(time=10))
    assert hazard.mean() == pytest.approx(0.2 + jump_rate * 1e-4 * 10**2 / 2, rel=3e-4)
    assert hazard.var() == pytest.approx(2 * jump_rate * 1e-8 * 10**3 / 3, rel=0.03)


def test_a_simulated_feller_intensity_is_absorbed_at_zero():
    volatile = bl.Affine().from_parameters(age=65, mu0=0.008, a=0.1, c=1e-3)
    contracts = [bl.LongevityZero(age=65, maturity=55), bl.Caplet(age=65, maturity=40, strike=1)]
    with pytest.warns(bl.BayeslongWarning, match="rarely_pays"):
        simulated = bl.price(
            volatile, contracts, curve=bl.FlatCurve(0), engine="simulation", paths=2**14
        )
    h = np.sqrt(0.1**2 + 2e-3)
    beta = 2 * np.expm1(55 * h) / ((h - 0.1) * np.expm1(55 * h) + 2 * h)
    assert figure(simulated, "value") == pytest.approx([np.exp(-0.008 * beta), 0], abs=0.006)
