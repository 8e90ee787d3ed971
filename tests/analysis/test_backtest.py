from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import lognorm, norm

import bayeslong as bl
from bayeslong.analysis.backtest_result import clustered_mean
from bayeslong.data.experience import with_rates
from bayeslong.mortality import forecasts
from tests import known

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
CBD = bl.CBD(method="classical")
DESIGN = {"origins": [1992, 2002], "cohorts": [60, 70], "horizons": [5, 15], "workers": 1}


@pytest.fixture(scope="module")
def found(denmark):
    return bl.backtest(denmark, {"cbd": CBD, "lc": bl.LeeCarter(method="classical")}, **DESIGN)


def test_crps_is_that_of_the_normal_formula():
    sample, z = norm.ppf((np.arange(10_000) + 0.5) / 10_000, 3, 2), 0.7
    expected = 2 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    assert forecasts.crps(sample, 3 + 2 * z) == pytest.approx(expected, rel=1e-4)


def test_a_known_log_normal_rate_gets_its_interval_pit_and_density():
    posterior, observed = bl.CBD(link="log").from_parameters(**known.CBD), np.full(10, 0.03)
    rate = forecasts.scores(posterior, {(65, 10): observed}, 0.9, seed=0).iloc[1]
    mean, sd = known.logit_q(74, 10)
    law = lognorm(sd, scale=np.exp(mean))
    assert rate[["lower", "upper"]].tolist() == pytest.approx(law.ppf([0.05, 0.95]), rel=0.005)
    assert rate["pit"] == pytest.approx(law.cdf(0.03), abs=0.005)
    assert rate["log_score"] == pytest.approx(law.logpdf(0.03), abs=0.1)
    first = forecasts.scores(posterior, {(72, 1): np.array([0.0235])}, 0.9, seed=0).iloc[0]
    mean, sd = known.logit_q(72, 1)
    density = lognorm(sd, scale=np.exp(mean)).logpdf(0.0235) + 0.0235
    assert first["log_score"] == pytest.approx(density, abs=0.02)


def test_the_outcomes_are_the_cohorts_diagonals_as_far_as_the_data_reach(found, denmark):
    rows = found.scores().query("model == 'cbd'").set_index(["origin", "age", "horizon"])
    rates = [denmark.table["m"].sel(age=70 + t, year=1993 + t).item() for t in range(15)]
    assert rows.at[(1992, 70, 15), "observed"] == pytest.approx(np.exp(-sum(rates)))
    assert found.scores("force").at[3, "observed"] == rates[-1]
    assert len(rows) == 6
    assert rows[["population", "sex"]].iloc[0].tolist() == ["Denmark", "male"]


def test_nothing_after_an_origin_informs_a_forecast_or_a_stack_s_weights(denmark):
    later = denmark.table["year"] > 2002
    table = denmark.table[["deaths", "exposure"]].where(~later, lambda x: x * (1 + x % 3))
    model = bl.Stack(models={"cbd": CBD, "apc": bl.APC(method="classical", exclude_years=2005)})
    own, other = (
        bl.backtest(data, model, **DESIGN | {"origins": 2002}).scores()
        for data in (denmark, replace(denmark, table=with_rates(table)))
    )
    forecast = ["mean", "sd", "lower", "upper"]
    pd.testing.assert_frame_equal(own[forecast], other[forecast], check_exact=True)
    assert (own["observed"] != other["observed"]).all()


def test_a_small_population_s_forecast_has_the_noise_of_counting_its_deaths():
    data = known.experience(np.ones((20, 3)), 500.0, first_year=2009)
    posterior = replace(bl.CBD(link="log").from_parameters(**known.CBD), experience=data)
    rate = forecasts.scores(posterior, {(72, 3): np.full(3, 0.03)}, 0.9, seed=0).iloc[1]
    mean, sd = known.logit_q(74, 3)
    law = lognorm(sd, scale=np.exp(mean))
    assert rate["sd"] == pytest.approx(np.sqrt(law.var() + law.mean() / 500), rel=0.02)


def test_a_clustered_error_is_that_of_the_clusters_means():
    means = pd.Series([0.2, 0.9, 0.5, 0.4])
    values = means.repeat(3).reset_index(drop=True) + np.tile([-0.1, 0, 0.1], 4)
    found = clustered_mean(values, pd.Series(np.arange(12) // 3))
    assert found == pytest.approx((0.5, means.sem()))


def test_the_summary_and_the_plots_show_every_model(found):
    scores, summary = found.scores().groupby("model"), found.summary().query("index == 'survivor'")
    assert summary["crps"].tolist() == pytest.approx(scores["crps"].mean().tolist())
    assert summary["clusters"].tolist() == [2, 2]
    assert len(found.summary(by="horizon")) == 8
    panels = [len(found.plot(kind, figure=Figure())) for kind in ("pit", "scores", "intervals")]
    assert panels == [2, 3, 2]


def test_one_failed_fit_is_reported_and_the_others_are_scored(denmark):
    model = CBD.replace(exclude_years=range(1974, 1990))
    with pytest.warns(bl.BayeslongWarning, match="Denmark, male up to 1992 failed: a fit needs"):
        found = bl.backtest(denmark, model, **DESIGN)
    assert found.fits()["status"].tolist() == ["failed", "ok"]
    assert set(found.scores()["origin"]) == {2002}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"origins": 2020}, "nothing to score.*2020"),
        ({"cohorts": 40}, "cohort aged 40 does not stay"),
        ({"level": 90}, "'level' should be less than 1"),
        ({"horizon": 5}, "did you mean 'horizons'"),
    ],
)
def test_a_bad_design_is_refused(denmark, changes, message):
    with pytest.raises(bl.InputError, match=message):
        bl.backtest(denmark, CBD, **DESIGN | changes)


def test_what_is_never_scored_or_used_is_named(denmark):
    found = bl.backtest(denmark, CBD.replace(exclude_years=199), **DESIGN | {"horizons": [5, 40]})
    assert [note.split(",")[0] for note in found.notes] == ["Of the horizons", "cbd excludes 199"]


def test_a_shock_after_an_origin_takes_its_prior_with_it(denmark):
    shocks, prior = {"a": {1990: 1}, "b": {2005: 1}}, bl.Prior("Normal", mu=[0, 1], sigma=2)
    model = bl.LeeCarter(shocks=shocks, priors={"shock": prior})
    early = model.restricted_to(denmark.select(years=(1974, 2000)))
    assert (early.shocks, early.priors["shock"].parameters) == (
        {"a": {1990: 1}},
        {"mu": [0], "sigma": 2},
    )


def test_a_kept_result_is_loaded_once(denmark, tmp_path, monkeypatch):
    data, model = denmark.select(ages=(60, 89)), bl.CBD(method="classical")
    options = {"origins": 2002, "cohorts": 60, "horizons": 5, "workers": 1, "keep": tmp_path}
    first = bl.backtest(data, model, **options)
    monkeypatch.setattr(np, "load", load := Mock(wraps=np.load))
    assert bl.backtest(data, model, **options).scores().equals(first.scores())
    assert load.call_count == 1


class Misspelt(bl.CBD):
    def dynamics(self, posterior, settings):
        return self.dynamcs


def test_a_failed_fit_of_a_users_model_shows_its_traceback_once(denmark):
    models = {"own": Misspelt(method="classical"), "cbd": bl.CBD(method="classical")}
    with pytest.warns(bl.BayeslongWarning) as caught:
        bl.backtest(denmark, models, origins=[2000, 2002], cohorts=60, horizons=5, workers=1)
    failures = [str(each.message) for each in caught if "failed" in str(each.message)]
    assert ["return self.dynamcs" in message for message in failures[:2]] == [True, False]


def test_years_lived_and_annuities_are_scored_above_the_fitted_ages():
    data = bl.load_dataset("denmark", sex="female", ages=(60, 98))
    design = {"origins": 2000, "cohorts": 60, "horizons": 10, "fitted_ages": (60, 84)}
    model = bl.CBD(method="classical")
    result = bl.backtest(data, model, **design, lifetimes=(88, 98), interest_rate=0.05, workers=1)
    alive = np.exp(
        -np.diag(data.table["m"].sel(age=slice(88, 97), year=slice(2001, 2010))).cumsum()
    )
    fit = model.fit(data.select(ages=(60, 84), years=(1974, 2000)))
    forecast = fit.project(paths=4000).survival(88).mean(["chain", "draw", "path"])[1:11].to_numpy()
    for index, discounts in [("years_lived", 1), ("annuity", 1.05 ** -np.arange(1, 11))]:
        (row,) = result.scores(index).itertuples()
        assert row.observed == pytest.approx((alive * discounts).sum())
        assert row.mean == pytest.approx((forecast * discounts).sum(), rel=0.005)
        bias = result.summary().set_index("index").at[index, "relative_bias"]
        assert bias == pytest.approx(row.mean / row.observed - 1)
    with pytest.raises(bl.InputError, match="needs rates at ages 90-104"):
        bl.backtest(data, model, **design, lifetimes=[(90, 105)])
    with pytest.raises(bl.InputError, match="only for the outcomes of 'lifetimes'"):
        bl.backtest(data, model, **design, workers=1).scores("annuity")
