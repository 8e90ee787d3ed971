"""Life expectancies and improvements, on data whose trend is known."""

import warnings

import numpy as np
import pytest

import bayeslong as bl
from tests import known

AGES, YEARS = np.arange(60, 100), np.arange(1990, 2024)
# Improvement is 2.5% a year up to age 89, and nothing above it.
IMPROVEMENT = np.where(AGES < 90, 0.025, 0.0)


def rates(years):
    return 0.01 * 1.1 ** (AGES - 60)[:, None] * (1 - IMPROVEMENT[:, None]) ** (years - 1990)


def data(pandemic=1.0):
    noise = np.random.default_rng(0).lognormal(0, 0.002, len(YEARS))
    level = noise * np.where(np.isin(YEARS, [2020, 2021]), pandemic, 1)
    return known.experience(1e7 * rates(YEARS) * level, 1e7, first_year=1990)


def values(summary, quantity, source):
    rows = summary[(summary["quantity"] == quantity) & (summary["source"] == source)]
    return rows.pivot_table(index="first_age", columns="first_year", values="value")


@pytest.fixture(scope="module")
def fitted_to_89():
    return bl.LeeCarter(method="classical").fit(data().select(ages=(60, 89)))


def test_observed_improvements_leave_out_the_pandemic(fitted_to_89):
    with warnings.catch_warnings(action="ignore"):
        summary = fitted_to_89.projection_summary(experience=data(pandemic=1.2))
    observed = values(summary, "improvement", "data")
    assert list(observed.columns) == [1994, 2009]
    np.testing.assert_allclose(observed, [[2.5] * 2] * 3 + [[0] * 2], atol=0.05)
    np.testing.assert_allclose(values(summary, "improvement", "projection")[:3], 2.5, atol=0.03)
    last_rates = np.r_[data().table["m"].sel(year=2023)[5:], [data().table["m"][-1, -1]] * 20]
    expected = 0.5 + np.exp(-last_rates.cumsum()).sum()
    assert values(summary, "period_life_expectancy", "data").at[65, 2023] == pytest.approx(expected)
    assert summary.query("quantity == 'drift'")["value"].item() == pytest.approx(2.5, abs=0.02)


def test_a_closure_that_improves_where_the_data_did_not_is_warned_of(fitted_to_89):
    with warnings.catch_warnings(action="error", category=bl.BayeslongWarning):
        fitted_to_89.projection_summary()
    with pytest.warns(bl.BayeslongWarning) as caught:
        fitted_to_89.projection_summary(experience=data())
    improvements, levels = (str(warning.message) for warning in caught)
    assert "at ages 90-99, 2.1% a year against 0.0% in 1994-2019" in improvements
    assert "80-89" not in improvements
    assert "The rates projected for 2024" in levels
    assert "at ages 90-99, -5" in levels


def test_a_tables_life_expectancies_are_those_of_its_rates(fitted_to_89):
    years = np.arange(2024, 2070)
    table = known.experience(1e7 * rates(years), 1e7, first_year=2024)
    summary = fitted_to_89.projection_summary(tables={"own": table}, max_age=100)
    for quantity, hazards in [
        ("period_life_expectancy", rates(years)[5:, 0]),
        ("cohort_life_expectancy", np.diag(rates(years)[5:])),
    ]:
        expected = 0.5 + np.exp(-hazards.cumsum()).sum()
        assert values(summary, quantity, "own").at[65, 2024] == pytest.approx(expected)
    np.testing.assert_allclose(
        values(summary, "improvement", "own")[2024], [2.5, 2.5, 2.5, 0], atol=1e-9
    )


def test_projected_life_expectancy_is_that_of_a_plain_simulation():
    summary = known.cbd().projection_summary().query("first_age == 65 and last_age == 65")
    row = summary.set_index("quantity").loc["cohort_life_expectancy"]
    lives = 0.5 + known.plain_survival(65, 55, paths=20_000).sum(axis=1)
    assert row["value"] == pytest.approx(lives.mean(), abs=0.05)
    assert [row["lower"], row["upper"]] == pytest.approx(
        np.quantile(lives, [0.025, 0.975]), abs=0.2
    )


def test_a_model_of_one_cohort_gives_what_it_can():
    posterior = bl.Affine().from_parameters(age=65, year=2020, mu0=0.02, a=0.09)
    summary = posterior.projection_summary()
    assert set(summary["quantity"]) == {"cohort_life_expectancy"}
    times = np.arange(1, 56)
    expected = 0.5 + np.exp(-0.02 / 0.09 * np.expm1(0.09 * times)).sum()
    assert summary["value"].iloc[0] == pytest.approx(expected, rel=1e-3)


def test_a_drifts_prior_is_stated_as_a_rate_and_a_likely_mistake_is_noted(denmark):
    priors = {"drift": bl.Prior("Normal", mu=-0.015, sigma=0.01)}
    stated = {}
    for model in (bl.APC(priors=priors), bl.LeeCarter(priors=priors)):
        preview = model.preview(denmark)
        with warnings.catch_warnings(action="ignore"):
            rows = preview.projection_summary().set_index("source")
        stated[model.kind] = rows.at["prior of drift", "value"], " ".join(preview.notes)
    assert stated["apc"] == (pytest.approx(-100 * np.expm1(-0.015)), "")
    assert stated["lee_carter"][0] == pytest.approx(-100 * np.expm1(-0.015 / 30))
    assert "only 0.05% a year. For 1.5% a year, centre it on about -0.45" in stated["lee_carter"][1]
