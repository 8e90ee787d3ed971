import numpy as np
import pytest

from bayeslong.dynamics.affine.hazard import CumulativeHazard
from bayeslong.dynamics.affine.process import AffineProcess
from bayeslong.dynamics.affine.transform import explosion_time, exponents, terminal_exponents
from tests.affine import printed, random_process, riccati


def test_the_closed_form_solves_the_riccati_equations_over_the_parameter_space():
    rng, compared = np.random.default_rng(1), 0
    for _ in range(150):
        process, time = random_process(rng), rng.uniform(0.05, 50)
        s = complex(rng.uniform(0, 1), 10 ** rng.uniform(-2, 4) * (rng.random() > 0.1))
        if time < 0.95 * explosion_time(process, s.real):
            found = exponents(process, s, time)
            assert found == pytest.approx(riccati(process, s, time).y[:, -1], rel=1e-8, abs=1e-10)
            compared += 1
    assert compared > 120


def test_the_transform_of_a_later_intensity_solves_them_too():
    rng = np.random.default_rng(2)
    for _ in range(60):
        process, time = random_process(rng), rng.integers(1, 8)
        u = complex(-rng.uniform(0, 60), 10 ** rng.uniform(-1, 5))
        expected = riccati(process, 0j, time, start=u).y[:, -1]
        assert terminal_exponents(process, u, time) == pytest.approx(expected, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("c", [0, 1e-300, 1e-30, 1e-18])
@pytest.mark.parametrize("a", [0.08, -0.05, 1e-9, 0])
def test_a_vanishing_c_gives_the_gaussian_transform(a, c):
    s, b, d, mu0, time = 0.5 + 30j, 0.001, 1e-6, 0.02, 20
    t = np.linspace(0, time, 200_001)
    y = np.expm1(a * t) / a if a else t
    mean, variance = mu0 * y[-1] + b * np.trapezoid(y, t), d * np.trapezoid(y**2, t)
    found = CumulativeHazard(AffineProcess(a, b, c, d), mu0, time).log_transform(s)
    assert found == pytest.approx(-s * mean + s**2 * variance / 2, rel=1e-9)


def test_the_explosion_time_is_when_beta_meets_a_pole_or_runs_away():
    rng, compared = np.random.default_rng(3), 0
    for _ in range(80):
        process, s = random_process(rng), rng.choice([1, 20, -20, -500])
        up, down = process.mean_jump_sizes
        pole = max(up if s < 0 else down, 1e-12)

        def reached(_, y, pole=pole):
            return abs(y[1]) * pole - 1

        reached.terminal = True
        path = riccati(process._replace(jump_rate=0, b=0, d=0), s, 80, events=reached)
        exact = explosion_time(process, s)
        assert min(exact, 80) == pytest.approx(path.t[-1], rel=1e-4)
        compared += exact < 80
    assert compared > 25


def test_the_contour_stays_inside_the_strip_of_regularity():
    rng = np.random.default_rng(4)
    for _ in range(300):
        process, time = random_process(rng), rng.integers(1, 45)
        if time < explosion_time(process):
            for bound in np.clip(
                CumulativeHazard(process, 0.02, time).regularity_strip(), -1e9, 1e9
            ):
                assert explosion_time(process, 0.999 * bound) >= time


@pytest.mark.parametrize(
    ("year", "rises", "explodes"), [(1950, 72.2, 77.69), (1960, 40.2, 42.46), (1980, 37.8, 41.51)]
)
def test_the_papers_own_curves_rise_and_then_explode(year, rises, explodes):
    values = printed(year)
    mu0 = values.pop("mu0")
    times = np.array([rises - 0.1, rises + 0.1, explodes - 0.02, explodes + 0.02])
    hazard = CumulativeHazard(AffineProcess(**values), mu0, times)
    assert hazard.is_falling().tolist() == [True, False, False, False]
    assert np.isfinite(hazard.log_survival()).tolist() == [True, True, True, False]
