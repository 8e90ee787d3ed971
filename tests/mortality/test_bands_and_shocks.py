"""Age bands, shock regressors and the observed jump-off."""

import numpy as np
import pytest

import bayeslong as bl
from tests import known

WAR = {1990: 1, 1991: 0.5, 1992: -1.5}


def start(posterior, ages):
    year = posterior.year
    return posterior.project().rates(years=(year, year), ages=ages).squeeze()


def test_a_bands_rate_is_its_deaths_over_its_exposure(denmark):
    banded, ages = denmark.select(band=5), denmark.table.sel(age=slice(65, 69)).sum("age")
    assert banded.table["m"].sel(age=65).to_numpy() == pytest.approx(
        ages["deaths"] / ages["exposure"]
    )
    assert "ages 60-89 in bands of 5" in str(banded)


@pytest.mark.parametrize("kind", [bl.CBD, bl.LeeCarter])
def test_a_surface_that_is_a_line_in_age_comes_back_from_its_bands(kind):
    age, year = np.indices((20, 12))
    truth = np.exp(-4.5 + 0.1 * age - (0.03 - 0.001 * age) * year)
    at_midpoints = truth[age // 5 * 5 + 2, year]
    data = known.experience(1e6 * at_midpoints, 1e6).select(band=5)
    fit = kind(link="log", likelihood="poisson", method="classical").fit(data)
    assert start(fit, (60, 79)).to_numpy() == pytest.approx(truth[:, -1], rel=1e-6)


@pytest.mark.parametrize("model", [bl.CBD(), bl.LeeCarter(), bl.APC(living_cohorts="fixed")])
def test_an_observed_jump_off_starts_at_the_data_and_keeps_the_trend(denmark, model):
    fitted, observed = (
        model.replace(method="classical", link="log", jump_off=name).fit(denmark)
        for name in ("fitted", "observed")
    )
    last = denmark.table["m"].sel(year=2012).to_numpy()
    assert start(observed, (60, 89)).to_numpy() == pytest.approx(last)
    later = [x.project().rates(years=(2030, 2030), ages=(60, 89)) for x in (observed, fitted)]
    assert (later[0] / later[1]).squeeze().to_numpy() == pytest.approx(
        last / start(fitted, (60, 89))
    )


def test_an_age_with_no_last_rate_keeps_its_last_error_and_is_noted(denmark):
    model = bl.LeeCarter(method="classical", jump_off="observed", exclude_cells=[(70, 2012)])
    with pytest.warns(bl.BayeslongWarning, match="At ages 70 no death in 2012"):
        fit = model.fit(denmark)
    rates = fit.fitted_rates().sel(age=70).squeeze()
    error = denmark.table["m"].sel(age=70, year=2011) / rates.sel(year=2011)
    assert start(fit, (70, 70)).item() == pytest.approx((error * rates.sel(year=2012)).item())


def test_classical_shocks_are_the_regression_of_the_first_factors_increments(denmark):
    draws = bl.CBD(method="classical", shocks={"war": WAR}).fit(denmark).draws.squeeze()
    steps = draws["kappa_history"].diff("year").to_numpy()
    design = np.c_[np.ones(38), [WAR.get(year, 0) for year in range(1975, 2013)]]
    (drift, shock), (squares,), *_ = np.linalg.lstsq(design, steps[:, 0])
    assert draws["drift"].to_numpy() == pytest.approx([drift, steps[:, 1].mean()])
    assert draws["shock"].item() == pytest.approx(shock)
    assert np.diag(draws["cov"]) == pytest.approx([squares / 36, steps[:, 1].var(ddof=1)])


def test_all_three_survive_a_file_and_the_users_own_draws(denmark, tmp_path):
    model = bl.LeeCarter(method="classical", shocks={"war": WAR}, jump_off="observed")
    fit = model.fit(denmark.select(band=5))
    fit.save(tmp_path / "fit.nc")
    opened = bl.load_posterior(tmp_path / "fit.nc")
    assert opened.model == fit.model
    for other in (opened, model.from_draws(fit.draws, year=2012), fit.reexpressed(unit_beta=True)):
        assert other.project().survival(65).to_numpy() == pytest.approx(fit.project().survival(65))


@pytest.mark.parametrize(
    ("model", "band", "message"),
    [
        (bl.CBD(shocks={"war": {1914: 1}}), 1, "moves none of the yearly changes"),
        (bl.CBD(shocks={"one": WAR, "two": WAR}), 1, "'two' cannot be told from"),
        (bl.APC(), 5, "single years of age"),
        (bl.MultiCohort(), 5, "needs single ages"),
        (bl.Affine(), 5, "needs single ages"),
        (bl.CBD(), 7, "end 'ages' at 87"),
    ],
)
def test_what_cannot_be_fitted_is_refused(denmark, model, band, message):
    with pytest.raises(bl.InputError, match=message):
        model.fit(denmark.select(band=band))
