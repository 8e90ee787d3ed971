import numpy as np
import pytest

import bayeslong as bl
from bayeslong.mortality.settings import ProjectionSettings
from tests import known, populations, trends
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
FORWARD = bl.SForward(age=65, maturity=15)


@pytest.mark.parametrize(("gap", "lambdas"), [(0, (0, 0)), (3, (0.3, -0.2))])
def test_survival_is_that_of_the_equations_simulated_one_by_one(gap, lambdas):
    plain = trends.plain_survival(65, 15, gap=gap, price_of_risk=lambdas)
    options = {"curve": bl.FlatCurve(0.0), "valuation_year": 2011 + gap, "paths": 8192}
    prices = bl.price(
        trends.cbd(), FORWARD, bl.RiskNeutral(market_price_of_risk=lambdas), **options
    )
    error = plain.std() / np.sqrt(len(plain))
    assert figure(prices, "par_rate", "risk_neutral") == pytest.approx(plain.mean(), abs=4 * error)
    if not gap:
        assert prices.uncertainty()["process_sd"].item() == pytest.approx(plain.std(), rel=0.01)


def test_a_log_rate_has_the_mean_and_the_variance_of_the_formulas():
    walk, times = trends.cbd().dynamics(ProjectionSettings())[0], np.array([1, 2, 20])
    plain = trends.plain_factors(20)[times - 1] @ [1, 80 - 72]
    ages = np.full(3, 80)
    np.testing.assert_allclose(walk.mean(ages, times)[0], plain.mean(axis=1), atol=0.002)
    np.testing.assert_allclose(walk.variance(ages, times)[0], plain.var(axis=1), rtol=0.02)
    assert walk.mean(80, 0).item() == pytest.approx(-3.75 + 0.03 + 0.2 + 8 * (0.108 - 0.002))


def test_a_wandering_drift_adds_the_sum_of_squares_to_the_variance():
    model = bl.CBD(link="log", trend="wandering")
    posterior = model.from_parameters(**known.CBD, drift_sigma=[0.003, 0.0])
    caplet = bl.Caplet(age=72, maturity=10, index="force", strike=0.0)
    prices = bl.price(posterior, caplet, curve=bl.FlatCurve(0.0))
    variance = 10 * 0.00114 + 0.003**2 * 10 * 11 * 21 / 6
    assert prices.exact == ("caplet",)
    assert figure(prices, "value") == pytest.approx(np.exp(-3.75 - 0.196 + variance / 2), rel=1e-12)


def test_a_forward_rate_is_the_expectation_of_the_later_rate_given_the_path():
    future, where = trends.cbd().project(paths=100_000), {"ages": (80, 80), "years": (2021, 2021)}
    later = future.rates(**where).to_numpy().ravel()
    seen = future.forward_rates(**where, seen_in=2019).to_numpy().ravel()
    assert np.polyfit(seen, later, 1)[0] == pytest.approx(1, abs=0.01)
    assert seen.mean() == pytest.approx(later.mean(), rel=0.002)


def test_a_jump_that_is_not_projected_still_fades():
    model = bl.CBD(link="log", jumps="fading", project_jumps=False)
    posterior = model.from_parameters(**known.CBD, jump_fade=0.5, jump_state=[0.2, 0])
    plain = bl.CBD(link="log").from_parameters(**known.CBD)
    own, other = (x.project().rates(ages=(70, 70), years=(2011, 2014)) for x in (posterior, plain))
    np.testing.assert_allclose(np.log(own / other).squeeze(), [0.2, 0.1, 0.05, 0.025])


def test_reweighted_and_shifted_paths_price_a_normal_payoff_as_esscher_does():
    model = bl.CBD(link="log", trend="damped", transitory=True)
    given = {key: x for key, x in trends.TREND.items() if "jump" not in key}
    contract = populations.LogRate(age=80, maturity=8)
    principle = bl.Tatonnement(hedger_risk_aversion=4, investor_risk_aversion=4)
    prices = bl.price(
        model.from_parameters(**known.CBD | given), contract, principle, curve=known.CURVE
    )
    variance = prices.uncertainty()["process_sd"].item() ** 2
    assert figure(prices, "loading", "tatonnement") == pytest.approx(2 * variance, rel=0.01)


def test_two_populations_drifts_are_correlated_and_their_jumps_coincide():
    more = {"sigma": 1e-4, "drift_sigma": 0.1}
    both = {"home": populations.HOME | more, "abroad": populations.ABROAD | more}
    posterior = bl.LeeCarter(trend="wandering").from_parameters(populations=both, correlation=0.6)

    def correlation(posterior):
        futures = (posterior.project(paths=20_000, population=name) for name in both)
        rates = [np.log(x.rates(ages=(70, 70), years=(2016, 2016))).squeeze() for x in futures]
        return np.corrcoef(*rates)[0, 1]

    assert correlation(posterior) == pytest.approx(0.6, abs=0.02)
    more = {"sigma": 1e-4, "jump_size": 5.0, "jump_probability": 0.1}
    both = {"home": populations.HOME | more, "abroad": populations.ABROAD | more}
    model = bl.LeeCarter(jumps="transitory")
    assert correlation(model.from_parameters(populations=both, correlation=0.0)) > 0.999


def test_a_later_population_of_li_lee_shares_the_first_one_s_trend_risk():
    both = {"home": populations.HOME | {"drift_sigma": 0.2}, "scheme": populations.DEPARTURE}
    posteriors = (
        bl.LiLee(trend="wandering").from_parameters(populations=both),
        populations.coherent(),
    )
    added = populations.BETA[20] ** 2 * 0.2**2 * 10 * 11 * 21 / 6
    walks = [x.dynamics(ProjectionSettings())[0].of("scheme") for x in posteriors]
    own, plain = (walk.variance(np.array([70]), np.array([10])).item() for walk in walks)
    assert own - plain == pytest.approx(added)
    future = posteriors[0].project(paths=20_000, population="scheme")
    rates = future.rates(ages=(70, 70), years=(2021, 2021))
    assert float(np.log(rates).var()) == pytest.approx(own, rel=0.03)
