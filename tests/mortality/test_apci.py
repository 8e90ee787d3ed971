"""The model of improvements, against plain NumPy and against what its options say."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import bayeslong as bl
from bayeslong.dynamics.indices import Index
from bayeslong.inference.density import Density
from bayeslong.mortality.closure import extend_logistically
from bayeslong.mortality.gapc.apci.loadings import loadings_for
from bayeslong.mortality.settings import ProjectionSettings
from tests import known

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

SHORT = {"chains": 2, "draws": 250, "tune": 200, "target_accept": 0.9, "progress": False}
SEXES = "female", "male"


def americans(sex, ages=(70, 94), years=(2010, 2023)):
    return bl.load_dataset("usa_nchs", sex=sex, ages=ages, years=years)


@pytest.fixture(scope="module")
def joint():
    return bl.APCI().fit({sex: americans(sex) for sex in SEXES}, **SHORT)


@pytest.fixture(scope="module")
def men(joint):
    return joint.populations["male"]


def with_options(posterior, **options):
    return replace(posterior, model=posterior.model.replace(**options))


def one_draw(posterior):
    return posterior.thinned(1)


def log_rates(posterior, age, years, paths=20):
    rates = posterior.project(paths=paths).rates(ages=(age, age), years=years)
    return np.log(rates.to_numpy()).reshape(-1, years[1] + 1 - years[0])


def test_the_whitened_density_is_the_plain_one_times_the_jacobian():
    """The first has banded densities and a change of variables, and the second dense normals."""
    data = {sex: americans(sex, (84, 89), (2015, 2023)) for sex in SEXES}
    model = bl.APCI(jump_years=[2017, 2020, 2021], convergence_rate=0.2, taper=(80, 105))
    density = Density(model.build(data, whiten=True), {})
    plain = model.build(data)
    plain_logp = plain.compile_logp(sum=False, mode="FAST_COMPILE")
    latent, others = density.indices["standard"], np.ones(len(density.start), dtype=bool)
    others[latent] = False

    def latents(values):
        paths = [values[f"{sex}.kappa_history"].swapaxes(-1, -2) for sex in SEXES]
        gammas = [values[f"{sex}.gamma"][..., None, :] for sex in SEXES]
        found = {"steps": np.concatenate(np.diff(paths), axis=-1)}
        found["cohort_steps"] = np.concatenate(np.diff(gammas), axis=-1)
        return found | {f"{s}.{x}": values[f"{s}.{x}"] for s in SEXES for x in ("alpha", "jump")}

    gaps = []
    for rng in map(np.random.default_rng, range(3)):
        position = density.start + rng.normal(size=len(others)) * np.where(others, 0.3, 1)
        position[density.indices["long_term_rate"]] = rng.normal(0.015, 0.005)
        moved = position + np.vstack([0 * position, np.eye(len(position))[latent]])
        found = latents(density.variables(moved))
        flat = np.hstack([values.reshape(len(moved), -1) for values in found.values()])
        point = {name: values[0] for name, values in found.items()}
        for variable in plain.free_RVs:
            if variable.name not in found:
                value = position[density.indices[variable.name]].reshape([-1] * variable.ndim)
                point[plain.rvs_to_values[variable].name] = value
        log_jacobian = np.linalg.slogdet(flat[1:] - flat[0])[1]
        expected = sum(term.sum() for term in plain_logp(point)) + log_jacobian
        gaps.append(density.with_gradient()(position)[0] - expected)
    assert np.ptp(gaps) < 1e-5


def test_both_sexes_sample_cleanly_through_the_pandemic(joint):
    assert joint.diagnostics.divergences == 0
    assert joint.diagnostics.r_hat < 1.1
    assert joint.draws["correlation"].mean() > 0.5
    assert joint.draws["male.jump_year"].to_numpy().tolist() == [2020, 2021, 2022, 2023]
    assert "male.sigma" in joint.headline
    assert "male.kappa[0]" not in joint.headline


def test_a_projection_starts_from_the_fitted_rates(men):
    start = men.project().rates(ages=(70, 94), years=(2023, 2023)).squeeze(["path", "year"])
    np.testing.assert_allclose(start, men.fitted_rates().sel(year=2023))


@pytest.mark.parametrize(("age", "share"), [(70, 1), (85, 1), (100, 0.4), (112, 0)])
def test_improvements_tend_to_the_long_term_rate_times_the_taper(men, age, share):
    walk, _ = men.dynamics(ProjectionSettings())
    by_draw = -np.expm1(walk.mean(age, 121) - walk.mean(age, 120))
    # The mean of 500 draws has a standard error of 0.0002.
    assert by_draw.mean() == pytest.approx(0.015 * share, abs=0.0008 * share + 1e-6)
    assert by_draw.std() == pytest.approx(0.005 * share, rel=0.12, abs=1e-6)


def test_a_view_without_doubt_is_met_exactly_at_the_stated_speed():
    model = bl.APCI(
        long_term_rate="2%",
        long_term_rate_sd=0,
        convergence_rate="20%",
        taper=(90, 120),
        project_jumps=False,
    )
    fit = model.fit(americans("male", (80, 89), (2010, 2019)), **SHORT | {"draws": 20})
    walk, _ = fit.dynamics(ProjectionSettings())
    # Cohort effects have faded by 110, where the taper leaves a third.
    distances = np.diff(walk.mean(np.full(7, 110), np.arange(1, 8))) - np.log(0.98) / 3
    np.testing.assert_allclose(distances[:, 1:] / distances[:, :-1], 0.8)
    np.testing.assert_allclose(np.exp(walk.mean(80, 121) - walk.mean(80, 120)), 0.98, atol=1e-8)


def test_the_lasting_share_of_the_excess_lasts(men):
    excess = men.draws["jump_state"].to_numpy().reshape(-1, 6) @ loadings_for((85, 110)).table[55]
    assert 0.01 < excess.mean() < 0.12
    before, after = (
        log_rates(with_options(men, lasting_excess=share), 75, (2023, 2073), paths=1)
        for share in (0, "40%")
    )
    np.testing.assert_allclose(after[:, 0], before[:, 0])
    np.testing.assert_allclose(after[:, -1] - before[:, -1], 0.4 * excess, atol=1e-4)


def by_the_book(draw, age, years, paths=40_000):
    """Simulate log m at an age from one draw of the Americans, as the manual writes the model."""
    rng, p = np.random.default_rng(0), {name: x.to_numpy()[0, 0] for name, x in draw.items()}
    loadings = loadings_for((85, 110))
    long_term = np.log1p(-p["long_term_rate"]) * loadings.taper
    kappa, drift, excess = (np.tile(p[x], (paths, 1)) for x in ("kappa", "drift", "jump_state"))
    gamma, level, slope = list(p["gamma"]), p["gamma"][-1] - p["cohort_noise"], p["cohort_drift"]
    for _ in range(years):
        z, w = rng.standard_normal((3, paths, 6)), rng.standard_normal((2, paths))
        drift = long_term + 0.9 * (drift - long_term)
        drift += p["drift_sigma"] * np.sqrt(loadings.drift_variances) * z[0]
        kappa += drift + p["sigma"] * z[1]
        jump = (rng.random(paths) < p["jump_probability"]) * rng.exponential(p["jump_size"], paths)
        excess = p["jump_fade"] * excess + np.outer(jump, loadings.constant)
        slope = 0.85 * slope + p["cohort_drift_sigma"] * w[0]
        level = level + slope
        gamma.append(level + p["cohort_noise_sigma"] * w[1])
    period = (kappa + excess + p["transitory_sigma"] * z[2]) @ loadings.table[age - 20]
    fade = np.interp(age, [85, 110], [1, 0])
    return p["alpha"][age - 70] + period + fade * gamma[-1 - (age - 70)]


@pytest.mark.parametrize(("age", "years"), [(70, 1), (72, 25), (92, 10), (92, 35)])
def test_simulated_and_forward_rates_are_those_of_the_written_model(men, age, years):
    draw = one_draw(men)
    expected = by_the_book(draw.draws, age, years)
    found = log_rates(draw, age, (2023 + years,) * 2, paths=20_000)
    assert found.mean() == pytest.approx(expected.mean(), abs=0.03 * expected.std())
    assert found.std() == pytest.approx(expected.std(), rel=0.04)
    projection, cell = draw.project(paths=4000), {"ages": (age, age), "years": (2023 + years,) * 2}
    for seen in (2023, 2023 + years // 2):
        forward = projection.forward_rates(**cell, seen_in=seen).mean()
        assert forward == pytest.approx(np.exp(expected).mean(), rel=0.01)


def test_pricing_simulates_new_cohorts_only_where_a_contract_needs_them(men):
    draw = with_options(one_draw(men), project_jumps=False)
    option = bl.Caplet(age=70, maturity=20, index="force")
    exact, simulated = (
        bl.price(draw, option, curve=known.CURVE, paths=16384, engine=engine)
        for engine in ("auto", "simulation")
    )
    value, error = (known.figure(simulated, "value", column=x) for x in ("predictive", "mc_error"))
    assert error < 0.01 * value
    assert value == pytest.approx(known.figure(exact, "value"), abs=3 * error)
    walk, _ = draw.dynamics(ProjectionSettings())
    assert walk.pruned_for([Index("force", 70, 20)]).factors == walk.factors == 20
    assert walk.pruned_for([Index("survivor", 71, 20)]).factors == 18


def test_the_sexes_futures_have_the_fitted_correlations(joint):
    draw = one_draw(joint)
    members = {name: with_options(x, project_jumps=False) for name, x in draw.members.items()}
    draw = replace(draw, members=members)

    def futures(sex, ages):
        rates = draw.project(paths=20_000, population=sex).rates(ages=ages, years=(2024, 2024))
        return np.log(rates.to_numpy()).reshape(20_000, -1)

    women, men = (futures(sex, (70, 71)) for sex in SEXES)
    assert np.corrcoef(women[:, 1], men[:, 1])[0, 1] == pytest.approx(
        draw.draws["correlation"].item(), abs=0.03
    )
    # The period effects nearly cancel between the new cohort and the one before it.
    assert np.corrcoef(np.diff(women).ravel(), np.diff(men).ravel())[0, 1] == pytest.approx(
        draw.draws["cohort_correlation"].item(), abs=0.1
    )


def test_in_a_stack_each_draw_keeps_its_own_models_future():
    data = bl.load_dataset("denmark", sex="male", ages=(70, 81), years=(1998, 2012))
    models = {"apci": bl.APCI(window=10), "apc": bl.APC(method="classical")}
    stack = bl.Stack(models=models, weights={"apci": 1, "apc": 1})
    fit = stack.fit(data, **SHORT | {"draws": 10})
    cell = {"ages": (70, 72), "years": (2030, 2030)}
    own = [stack.member(fit, name).project().forward_rates(**cell) for name in models]
    owners = stack.model_of_each_draw(fit.draws).reshape(2, 10, 1, 1, 1)
    np.testing.assert_allclose(fit.project().forward_rates(**cell), np.choose(owners, own))


def test_the_loadings_hold_the_constant_and_the_taper_and_have_unit_size():
    loadings, ages = loadings_for((85, 110)), np.arange(20, 131)
    np.testing.assert_allclose(loadings.table @ loadings.constant, 1)
    taper = np.interp(ages, [85, 110], [1, 0])
    np.testing.assert_allclose(loadings.table @ loadings.taper, taper, atol=1e-9)
    middle = loadings.at(np.arange(60, 86))
    np.testing.assert_allclose(np.linalg.norm(middle, axis=1), 1, atol=0.06)
    np.testing.assert_allclose(middle**2 @ loadings.drift_variances, 1, atol=0.1)
    assert loadings_for((130, 131)).factors == 5


def test_the_closure_continues_a_logistic_curve():
    rates = expit(-11 + 0.11 * np.arange(80, 120))
    extended = extend_logistically(np.log(rates[None, :15]), 25)
    np.testing.assert_allclose(np.exp(extended[0]), rates)


def test_the_window_and_unshared_data_are_noted():
    data = {"female": americans("female", (70, 79), (2001, 2019)), "male": americans("male")}
    notes = bl.APCI(window=8)._fitter(data).notes
    assert [note.partition(" are left out")[0] for note in notes] == [
        "male: ages 80-94",
        "male: years 2020-2023",
    ]
    (note,) = bl.APCI()._fitter(americans("male", years=None)).notes
    assert "the last 15 years, 2009-2023" in note
    (note,) = bl.APCI(long_term_rate=-0.015)._fitter(americans("male")).notes
    assert "rate of improvement is -1.5% a year" in note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_term_rate": 1.5}, 'written like 0.015 or "1.5%", but is 150%'),
        ({"long_term_rate_sd": -0.01}, "'long_term_rate_sd' should be greater"),
        ({"convergence_rate": 10}, "fraction from 0 to 1"),
        ({"convergence_rate": 0}, "'convergence_rate' should be greater"),
        ({"lasting_excess": "150%"}, "fraction from 0 to 1"),
        ({"taper": (90, 90)}, "the two ages between which"),
        ({"method": "classical"}, "no classical fit"),
        ({"priors": {"drift": bl.Prior("Normal")}}, "unknown parameter 'drift'"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(bl.InputError, match=message):
        bl.APCI(**options)


def test_children_and_bands_are_refused():
    with pytest.raises(bl.InputError, match="for ages from 20, but the data start at 0"):
        bl.APCI().build(americans("male", ages=None))
    with pytest.raises(bl.InputError, match="single years of age"):
        bl.APCI().build(bl.load_dataset("denmark", sex="male", ages=(60, 89), band=5))
    with pytest.raises(bl.InputError, match="'jump_years' has 1990"):
        bl.APCI(jump_years=1990).build(americans("male"))


def test_an_excess_that_outlasts_2023_gets_no_further_jump():
    years = np.arange(2005, 2026)
    level = 0.985 ** (years - 2005) * np.where(years >= 2020, 1.15, 1)
    deaths = 1e6 * np.outer(0.01 * 1.1 ** np.arange(12), level)
    data = known.experience(deaths, 1e6, first_year=2005)
    assert bl.APC().jump_years_in(data) == tuple(range(2020, 2026))
    assert bl.APCI().jump_years_in(data) == tuple(range(2020, 2024))
