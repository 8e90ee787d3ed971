import numpy as np
import pytest

from bayeslong.dynamics.indices import Index, KnownIndices
from bayeslong.engine.replication import decompose

SURVIVAL = np.linspace(0, 1.5, 301)


def random_payoff(rng, depth):
    if not depth:
        level, slope = rng.normal(0, 1, 2)
        return lambda s: level + slope * s
    one, other = random_payoff(rng, depth - 1), random_payoff(rng, rng.integers(depth))
    low, high = np.sort(rng.normal(size=2))
    return rng.choice(
        [
            lambda s: np.maximum(one(s), other(s)),
            lambda s: np.minimum(low, one(s)) - other(s) / high,
            lambda s: np.clip(one(s), low, high) * 2,
            lambda s: abs(-one(s)).clip(max=abs(high)),
            lambda s: np.clip(one(s), -np.inf, np.inf),
        ]
    )


def test_a_portfolio_pays_what_its_contract_does():
    rng = np.random.default_rng(1)
    for _ in range(300):
        payoff = random_payoff(rng, 3)
        portfolio = decompose(lambda m, payoff=payoff: {5: payoff(m.survival(65, 5))})[5]
        held = [n * np.maximum(SURVIVAL - call.strike, 0) for call, n in portfolio.units.items()]
        paid = payoff(KnownIndices({Index("survivor", 65, 5): SURVIVAL}).survival(65, 5))
        assert sum(held, portfolio.cash + 0 * SURVIVAL) == pytest.approx(paid, abs=1e-9)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda m: m.survival(65, 5) * m.survival(65, 4),
        lambda m: 1 / m.survival(65, 5),
        lambda m: np.maximum(m.survival(65, 5) - m.survival(66, 5), 0),
        lambda m: np.where(m.survival(65, 5) > 0.5, 1, 0),
        lambda m: np.mean([m.survival(65, 5), m.survival(65, 4)], axis=0),
        lambda m: m.survival(65, 5) + np.zeros(m.survival(65, 5).shape),
        lambda m: m.life_expectancy(65, 5),
    ],
)
def test_any_other_payoff_is_left_to_simulation(payoff):
    assert decompose(lambda mortality: {5: payoff(mortality)}) is None
