import numpy as np
import pytest
import xarray as xr

import bayeslong as bl
from bayeslong.pricing import monte_carlo_error
from tests import known, populations
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
IDIOSYNCRATIC, SIZE = 0.2, 0.25


def only_jumps(**changes):
    """Rates so small that q is m, which are the same at every age and move by jumps alone."""
    values = {"year": 2002, "ages": (20, 23), "alpha": np.full(4, -12.0), "beta": np.ones(4)}
    values |= {
        "kappa": 0,
        "drift": 0,
        "sigma": 0,
        "jump_probability": IDIOSYNCRATIC,
        "jump_size": SIZE,
    }
    return values | changes


def test_one_year_s_loss_is_that_of_a_pareto_layer():
    posterior = bl.LeeCarter(jumps="transitory").from_parameters(**only_jumps())
    bond = bl.VitaBond(ages=(20, 23), maturity=1)
    prices, power = bl.price(posterior, bond, curve=known.CURVE, paths=2**15), 1 / SIZE
    loss = IDIOSYNCRATIC * (1.3 ** (1 - power) - 1.5 ** (1 - power)) / (power - 1) / 0.2
    expected = {
        "attachment_probability": IDIOSYNCRATIC * 1.3**-power,
        "exhaustion_probability": IDIOSYNCRATIC * 1.5**-power,
        "expected_loss": loss,
        "par_rate": loss,
    }
    assert {name: figure(prices, name) for name in expected} == pytest.approx(expected, rel=0.005)


def test_losses_add_up_over_the_years_on_a_weighted_index_of_two_populations():
    alpha = np.log([1e-5, 1e-5, 3e-5, 3e-5])
    own = {
        "a": only_jumps(alpha=alpha, jump_fade=0.5),
        "b": only_jumps(jump_size=0.1, jump_fade=0.5),
    }
    own["a"]["beta"] = [1.5, 1.5, 0.5, 0.5]
    posterior = bl.LeeCarter(jumps="fading").from_parameters(populations=own, correlation=0)
    weights = {"age_weights": [3, 1], "populations": ["a", "b"], "population_weights": [7, 3]}
    prices = bl.price(
        posterior, bl.VitaBond(ages=(20, 23), **weights), curve=known.CURVE, paths=2**15
    )

    def index(x):
        first = 0.75e-5 * np.exp(1.5 * SIZE * x) + 0.75e-5 * np.exp(0.5 * SIZE * x)
        return 0.7 * first + 0.3 * np.exp(-12 + 0.1 * x)

    rng, state, lost = np.random.default_rng(0), 0.0, 0.0
    for _ in range(3):
        state = state / 2 + rng.exponential(size=10**6) * (rng.random(10**6) < IDIOSYNCRATIC)
        lost += np.clip((index(state) / index(0) - 1.3) / 0.2, 0, 1)
    assert figure(prices, "expected_loss") == pytest.approx(np.minimum(lost, 1).mean(), rel=0.02)


def test_a_model_without_jumps_says_that_it_has_no_catastrophe():
    prices = bl.price(known.lee_carter(), bl.VitaBond(ages=(50, 79)), curve=known.CURVE)
    assert figure(prices, "expected_loss") == 0
    assert "rarely_pays" in prices.flags


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"age_weights": [1] * 7}, "divide the 60 ages"),
        ({"populations": ["a", "b"], "population_weights": [1]}, "one number for each"),
        ({"attachment": 130, "exhaustion": 150}, "less than 20"),
        ({"attachment": 1.6}, "below the exhaustion"),
        ({"ages": (50, 79), "populations": ["home", "mars"]}, "unknown population 'mars'"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(bl.InputError, match=message):
        bl.price(populations.correlated(0.5), bl.VitaBond(**terms), curve=known.CURVE)


def test_a_base_year_with_a_pandemic_is_noted():
    posterior = bl.LeeCarter(jumps="transitory").from_parameters(**only_jumps(jump_state=0.2))
    prices = bl.price(posterior, bl.VitaBond(ages=(20, 23)), curve=known.CURVE)
    fall = 1 - np.exp(-0.2) * (1 + IDIOSYNCRATIC * SIZE / (1 - SIZE))
    assert f"expected to fall by {fall:.0%}" in prices.notes[0]


def test_the_error_of_a_rare_loss_is_no_less_than_that_of_its_draws(monkeypatch):
    monkeypatch.setattr(monte_carlo_error, "_error_from_paths", lambda *_: 0.0)
    values = only_jumps(jump_probability=0.0002)
    sizes = xr.DataArray(np.random.default_rng(0).uniform(0.1, 0.5, 64), dims="draw")
    draws = xr.Dataset(
        {name: values[name] for name in ("kappa", "drift", "sigma", "jump_probability")}
    )
    draws = draws.assign(
        alpha=("age", values["alpha"]), beta=("age", values["beta"]), jump_size=sizes
    )
    posterior = bl.LeeCarter(jumps="transitory").from_draws(draws, year=2002, ages=(20, 23))
    bond = bl.VitaBond(ages=(20, 23), maturity=1)
    prices = bl.price(posterior, bond, curve=known.CURVE, paths=2**16)
    sd, error = (figure(prices, "expected_loss", column=name) for name in ("sd", "mc_error"))
    assert error == pytest.approx(sd / 8, rel=0.4)


@pytest.mark.parametrize(
    ("bond", "key"), [(bl.VitaBond(), "ages"), (bl.KortisBond(other_ages=(45, 55)), "other_ages")]
)
def test_ages_outside_the_model_are_refused_by_their_key(bond, key):
    with pytest.raises(bl.InputError, match=rf"set '{key}' within .* youngest age, 50"):
        bl.price(known.lee_carter(), bond, curve=known.CURVE)


def test_ages_of_no_weight_may_lie_outside_the_model():
    bond = bl.VitaBond(age_weights=[0, 1])
    assert figure(bl.price(known.lee_carter(), bond, curve=known.CURVE), "expected_loss") == 0
