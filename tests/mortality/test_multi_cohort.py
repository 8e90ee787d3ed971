import numpy as np
import pytest
import xarray as xr

import bayeslong as bl
from tests import gaussian
from tests.gaussian import POPULATION

TRUE = {
    **{f"slope[{i}]": slope for i, slope in enumerate(POPULATION["slope"])},
    **{f"phi[{i}]": POPULATION["improvement"] - s for i, s in enumerate(POPULATION["slope"])},
    **{f"sigma[{i}]": sigma for i, sigma in enumerate(POPULATION["sigma"])},
    "phi[2]": POPULATION["group_phi"],
    **{name: POPULATION[name] for name in ("improvement", "noise_sd", "noise_growth")},
}


@pytest.fixture(scope="module")
def population():
    table, last = gaussian.simulated_population()
    return bl.read_experience(table.sample(frac=0.95, random_state=0)), last


@pytest.fixture(scope="module")
def fit(population):
    return bl.MultiCohort(exclude_years=1990).fit(population[0], draws=500, tune=300, chains=2)


@pytest.mark.slow
def test_known_parameters_are_recovered_from_a_table_with_holes(fit):
    table = fit.summary().set_index("parameter").loc[list(TRUE)]
    assert (np.abs(table["mean"] - list(TRUE.values())) < 3 * table["sd"]).all()
    assert table["sd"]["slope[1]"] < 0.05 * TRUE["slope[1]"]
    assert fit.diagnostics.r_hat < 1.03
    assert fit.diagnostics.divergences == 0
    assert (fit.draws["phi"][..., 0] < fit.draws["phi"][..., 1]).all()
    assert np.isnan(fit.residuals.sel(year=1990)).all()
    assert any("are missing" in note for note in fit.notes)


@pytest.mark.slow
def test_the_drawn_states_cover_the_true_rates(fit, population):
    rates = fit.fitted_rates().sel(year=2014)
    scores = (rates.mean(["chain", "draw"]) - population[1]) / rates.std(["chain", "draw"])
    assert np.abs(scores).max() < 3.5


@pytest.mark.slow
def test_each_living_cohort_goes_on_from_its_fitted_rate(fit):
    """Next year's rate at an age is this year's a step on, where the group is the same."""
    ages, draws, sample = (
        xr.DataArray([55, 62, 70, 78, 88], dims="age"),
        fit.draws,
        ["chain", "draw"],
    )
    loadings = np.exp(draws["slope"] * (ages - 50))
    common = (loadings * draws["common_history"].sel(year=2014)).sum("common")
    own = fit.fitted_rates().sel(year=2014, age=ages) - common
    expected = common * np.exp(-draws["improvement"]) + own * np.exp(-draws["phi"].sel(factor=2))
    projected = fit.project(paths=50).rates(years=(2015, 2015), ages=(50, 89)).sel(age=ages)
    np.testing.assert_allclose(
        projected.mean([*sample, "path", "year"]), expected.mean(sample), rtol=0.003
    )


@pytest.mark.slow
def test_a_draw_prices_like_the_same_parameters_given_by_hand(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    zero, curve = bl.LongevityZero(age=65, maturity=20), bl.FlatCurve(0.0)
    drawn = gaussian.price(bl.load_posterior(tmp_path / "fit.nc"), zero, curve=curve).draws["value"]
    one = {name: x.values for name, x in fit.draws.sel(chain=1, draw=7, age=65).items()}
    sigma = one["sigma"] * np.exp(15 * np.r_[one["slope"], 0])
    expected = gaussian.log_survival(one["state"], one["phi"], sigma, 0, 20)
    assert np.log(drawn.sel(chain=1, draw=7).item()) == pytest.approx(expected, abs=1e-10)


def test_the_classical_fit_to_average_forces_finds_the_slopes(population):
    with pytest.warns(bl.BayeslongWarning, match="are missing"):
        fit = bl.MultiCohort(method="classical").fit(population[0])
    np.testing.assert_allclose(fit.draws["slope"][0, 0], POPULATION["slope"], rtol=0.1)
    np.testing.assert_allclose(fit.fitted_rates().sel(year=2014)[0, 0], population[1], rtol=0.05)
    assert fit.criteria["starts_at_peak"] > 1


def test_too_small_a_table_is_refused(population):
    with pytest.raises(bl.InputError, match="needs deaths at 15 ages"):
        bl.MultiCohort().fit(population[0].select(ages=(60, 69)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phi": [-0.1, -0.08]}, "'phi' should be 3 numbers"),
        ({"sigma": [1e-5, -1e-4, 0]}, "not be negative"),
        ({"state": [0, 0, -1]}, "add up to a force of mortality"),
        ({"state": [0, np.nan, 0]}, "finite"),
        ({"sigmas": 1}, "did you mean 'sigma'"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(bl.InputError, match=message):
        gaussian.cohort(**changes)
