from itertools import pairwise

import numpy as np
import pytest

import bayeslong as bl
from tests import cohorts, known

pytestmark = pytest.mark.filterwarnings("ignore:Most of those born")
LAMBDA = (6.0, 40.0, 12.0)
PATHS = 100_000


def projected(posterior, principle, paths=1):
    prices = bl.price(posterior, known.BOND, {"q": principle}, curve=known.CURVE, paths=64)
    return prices.project(posterior, "q", paths=paths, seed=3)


def at(surface, age, year, **options):
    return surface(ages=(age, age), years=(year, year), **options).to_numpy().ravel()


def is_zero(values):
    return abs(values.mean()) < 4 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize(("age", "time"), [(55, 1), (60, 20), (75, 10), (100, 5)])
@pytest.mark.parametrize("price_of_risk", [(0, 0, 0), LAMBDA])
def test_forward_rates_are_hunt_and_blakes(age, time, price_of_risk):
    future = projected(cohorts.plat(), bl.Esscher(market_price_of_risk=price_of_risk))
    found = at(future.forward_rates, age, cohorts.YEAR + time).item()
    assert found == pytest.approx(cohorts.forward_rate(age, time, price_of_risk), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize(
    "principle",
    [
        bl.RealWorld(),
        bl.Esscher(market_price_of_risk=LAMBDA),
        bl.RiskNeutral(market_price_of_risk=0.3),
    ],
)
def test_forward_rates_are_martingales_that_end_in_the_simulated_rate(link, principle):
    """Each change has mean zero, whether the rate has so far risen or fallen."""
    future = projected(cohorts.plat(link=link), principle, PATHS)
    rates = [at(future.forward_rates, 85, 2030, seen_in=year) for year in (2010, 2016, 2024, 2030)]
    rates.append(at(future.rates, 85, 2030))
    for before, after in pairwise(rates):
        assert after.std() > 1.001 * before.std()
        assert is_zero(after - before)
        assert is_zero((after - before) * np.sign(before - rates[0] + 1e-15))


def test_the_pricing_measure_is_no_martingale_measure_for_real_world_rates():
    future = projected(cohorts.plat(), bl.Esscher(market_price_of_risk=LAMBDA), 1000)
    assert at(future.rates, 85, 2030).mean() < 0.9 * cohorts.forward_rate(85, 20)


@pytest.mark.parametrize(("age", "seen"), [(70, 2030), (90, 2020), (90, 2030), (60, 2015)])
def test_a_cohorts_effect_is_learnt_as_it_dies_out(age, seen):
    future = cohorts.plat().project(paths=PATHS)
    surprise = np.log(
        at(future.rates, age, 2030) / at(future.forward_rates, age, 2030, seen_in=seen)
    )
    beta = cohorts.loadings(age)
    period = (2030 - seen) * beta @ cohorts.PLAT["cov"] @ beta
    expected = period + cohorts.cohort_moments(2030 - age, seen)[1]
    assert surprise.var() == pytest.approx(expected, rel=0.02)


def test_the_last_fitted_cohorts_join_the_projected_ones_without_a_jump():
    """One wild estimate, of a cohort that has been seen for a single year, hardly counts."""
    wild = cohorts.PLAT | {"gamma": np.r_[np.zeros(64), 0.3]}

    def effects(**options):
        future = bl.Plat(**options).from_parameters(**wild).project()
        rates = future.forward_rates(ages=(60, 60), years=(2012, 2018)).to_numpy().ravel()
        return np.abs(np.diff(np.log(rates), 2)).max()

    assert effects() < 0.005
    assert effects(living_cohorts="fixed") > 0.3


def test_only_the_priced_posterior_and_a_drifting_measure_are_projected():
    posterior = known.cbd()
    prices = bl.price(posterior, known.BOND, bl.Wang(), curve=known.CURVE, quotes=known.EIB)
    with pytest.raises(bl.InputError, match="wang has no dynamics"):
        prices.project(posterior, "wang")
    with pytest.raises(bl.InputError, match="the posterior from which"):
        prices.project(known.cbd(kappa=[-3.7, 0.1]), "real_world")
    with pytest.raises(bl.InputError, match="not seen in 2030 for 2020"):
        posterior.project().forward_rates(years=(2020, 2040), seen_in=2030)
