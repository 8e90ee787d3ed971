"""`from_draws` says what it leaves out, and refuses arguments that contradict the draws."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayeslong as bl
from tests import known

AFFINE = xr.Dataset({"mu0": (("draw", "age"), [[0.01, 0.011]]), "a": 0.09}, {"age": [65, 66]})
COHORTS = xr.Dataset(
    {
        "state": (("draw", "age", "factor"), [[[8e-4, 4e-3, 0], [9e-4, 4e-3, 0]]]),
        "phi": ("factor", [-0.14, -0.08, 0.05]),
        "sigma": ("factor", [6e-5, 2e-4, 1e-3]),
        "common_history": (("year", "common"), np.zeros((2, 2))),
    },
    {"age": [55, 56], "year": [2010, 2011]},
)


@pytest.fixture(scope="module")
def fit(denmark):
    return bl.LeeCarter(method="classical").fit(denmark)


@pytest.mark.parametrize(
    ("names", "advice"),
    [
        (["nu", "phi"], "independent normal steps.$"),
        (["drift_sigma"], 'give the model trend="wandering".$'),
        (["drift_sigma", "drift_rho", "transitory_sigma"], 'trend="damped" and transitory=True.$'),
    ],
)
def test_ignored_variables_are_named_beside_the_assumed_dynamics(fit, tmp_path, names, advice):
    draws = fit.draws.assign(dict.fromkeys(names, 0.5))
    message = f"ignored: {', '.join(names)}\\. .*random walk with drift.*{advice}"
    with pytest.warns(bl.BayeslongWarning, match=message) as caught:
        posterior = bl.LeeCarter().from_draws(draws, year=fit.year)
    posterior.save(tmp_path / "own.nc")
    assert bl.load_posterior(tmp_path / "own.nc").notes == (str(caught[0].message),)


@pytest.mark.parametrize(("model", "draws"), [(bl.Affine(), AFFINE), (bl.MultiCohort(), COHORTS)])
def test_the_other_families_name_them_too(model, draws):
    with pytest.warns(bl.BayeslongWarning, match="are ignored: nu\\. .*force of mortality"):
        model.from_draws(draws.assign(nu=5.0))


@pytest.mark.parametrize("model", [bl.LeeCarter, bl.CBD, bl.M7])
def test_a_models_own_draws_come_back_with_no_warning(denmark, model):
    fit = model(method="classical").fit(denmark)
    with warnings.catch_warnings(action="error"):
        again = model().from_draws(fit.draws, year=fit.year, ages=(60, 89))
    values = (bl.price(each, known.BOND, curve=known.CURVE) for each in (fit, again))
    assert known.figure(next(values), "value") == known.figure(next(values), "value")


def test_a_year_that_contradicts_the_draws_is_refused(fit):
    for year in (fit.year - 5, fit.year + 5):
        with pytest.raises(bl.InputError, match=f"is {year}, but the draws end in {fit.year}"):
            bl.LeeCarter().from_draws(fit.draws, year=year)
    with pytest.raises(bl.InputError, match="'year' is 2020, but the draws end in 2011"):
        bl.MultiCohort().from_draws(COHORTS, year=2020)
    assert bl.MultiCohort().from_draws(COHORTS).year == 2011


def test_an_earlier_state_goes_with_its_own_year(fit):
    earlier = fit.draws.assign(kappa=fit.draws["kappa_history"].sel(year=2000, drop=True))
    assert bl.LeeCarter().from_draws(earlier, year=2000).year == 2000


def test_ages_that_contradict_the_draws_are_refused(fit):
    with pytest.raises(bl.InputError, match="'age' is 70, but the first age of 'mu0' is 65"):
        bl.Affine().from_draws(AFFINE, age=70)
    with pytest.raises(bl.InputError, match="'age' coordinate of the draws should rise in steps"):
        bl.LeeCarter().from_draws(fit.draws.drop_sel(age=70), year=fit.year)


def test_fewer_ages_keep_the_mean_age_of_the_draws(denmark):
    model = bl.GAPC(age_functions=["constant", "linear"], method="classical")
    fit, forward = model.fit(denmark), bl.QForward(age=75, maturity=10)
    fewer = model.from_draws(fit.draws, year=fit.year, ages=(70, 89))
    whole, part = (bl.price(each, forward, curve=known.CURVE) for each in (fit, fewer))
    assert known.figure(part, "par_rate") == pytest.approx(known.figure(whole, "par_rate"))


def test_an_age_coordinate_gives_the_mean_age_or_contradicts_it(denmark):
    fit = bl.CBD(method="classical").fit(denmark)
    draws = fit.draws.assign_coords(age=denmark.ages)
    again = bl.CBD().from_draws(draws, year=fit.year)
    ours, theirs = (bl.price(each, known.BOND, curve=known.CURVE) for each in (again, fit))
    assert known.figure(ours, "value") == known.figure(theirs, "value")
    with pytest.warns(bl.BayeslongWarning, match="'mean_age' is 70, though the middle .* is 74.5"):
        bl.CBD().from_draws(draws, year=fit.year, mean_age=70)


def test_ages_outside_the_draws_are_refused(fit):
    with pytest.raises(bl.InputError, match="'ages' is 55-84, but the draws cover 60-89"):
        bl.LeeCarter().from_draws(fit.draws, year=fit.year, ages=(55, 84))


def test_a_history_that_has_not_converged_is_a_poor_fit(uncertain):
    stuck = xr.DataArray(np.arange(1200.0), dims="draw")
    with pytest.warns(bl.BayeslongWarning, match="Poor fit: R-hat is .* for kappa_history"):
        bl.CBD().from_draws(uncertain.draws.assign(kappa_history=stuck), year=2011, mean_age=72)
