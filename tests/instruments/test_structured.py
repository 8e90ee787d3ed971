import numpy as np
import pytest

import bayeslong as bl
from tests import affine, known
from tests.known import figure

CORRIDOR = {"age": 65, "maturity": 20, "moneyness": [1.01, 1.08]}
LINKED = {"age": 65, "maturity": 20}


def values(posterior, *instruments, **options):
    return figure(bl.price(posterior, instruments, curve=known.CURVE, **options), "value")


def test_each_contract_pays_what_its_terms_say_under_a_discrete_model():
    alive, discount = known.plain_survival(65, 20), 1.03 ** -np.arange(1, 21)
    best = alive.mean(axis=0)
    spreads = np.minimum(np.maximum(alive - 1.01 * best, 0), 0.07 * best).mean(axis=0) * discount
    band = sum(known.plain_survival(age, 10)[:, 9] for age in (65, 66)) / 2
    expected = [
        spreads[-1],
        spreads.sum(),
        np.clip((band - 0.84) / 0.02, 0, 1).mean() * discount[9],
        (alive * np.clip(best / alive, 0.98, 1.05)).mean(axis=0) @ discount,
    ]
    found = values(
        known.cbd(),
        bl.CallSpread(**CORRIDOR),
        bl.GearedLongevityBond(**CORRIDOR),
        bl.LongevityExperienceOption(age=65, band=2, attachment=0.84, exhaustion=0.86),
        bl.LongevityLinkedAnnuity(floor=0.98, cap=1.05, **LINKED),
        paths=8192,
    )
    assert 0.05 < expected[2] < 0.9 * discount[9]
    assert found[:3] == pytest.approx(expected[:3], rel=0.01)
    assert found[3] == pytest.approx(expected[3], abs=2e-4)


@pytest.mark.parametrize("posterior", [known.cbd(), affine.paper()])
def test_each_contract_is_worth_its_blocks(posterior):
    bond, low, high, linked, fixed, floored, capped, level, annuity = values(
        posterior,
        bl.GearedLongevityBond(**CORRIDOR),
        bl.Cap(moneyness=1.01, **LINKED),
        bl.Cap(moneyness=1.08, **LINKED),
        bl.LongevityLinkedAnnuity(floor=0.98, cap=1.05, **LINKED),
        bl.LongevityLinkedAnnuity(**LINKED),
        bl.Cap(moneyness=1 / 0.98, **LINKED),
        bl.Floor(moneyness=1 / 1.05, **LINKED),
        bl.LongevityLinkedAnnuity(floor=1, cap=1, **LINKED),
        bl.Annuity(**LINKED),
    )
    assert bond == pytest.approx(low - high, abs=1e-10)
    assert linked == pytest.approx(fixed + 0.98 * floored - 1.05 * capped, abs=1e-10)
    assert [level, fixed] == pytest.approx([annuity, annuity], abs=1e-10)


def test_the_fourier_engine_prices_them_as_simulation_does():
    instruments = [
        bl.CallSpread(age=65, maturity=10, attachment=0.65, exhaustion=0.67),
        bl.GearedLongevityBond(age=65, maturity=3, attachment=[0.97, 0.94, 0.9], exhaustion=0.99),
        bl.LongevityExperienceOption(age=65, moneyness=[1.0, 1.04]),
        bl.LongevityLinkedAnnuity(floor=0.95, cap=1.1, due=True, deferral=2, **LINKED),
    ]
    exact = bl.price(affine.paper(), instruments, curve=known.CURVE)
    simulated = values(affine.paper(), *instruments, engine="simulation", paths=2**15)
    assert len(exact.exact) == 4
    assert figure(exact, "value") == pytest.approx(simulated, rel=4e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"attachment": 0.5}, "give 'attachment' and 'exhaustion'"),
        ({"attachment": 0.5, "exhaustion": 0.6, "moneyness": [1, 2]}, "or else a pair"),
        ({"moneyness": 1.1}, "a pair of multiples"),
        ({"moneyness": [1.1, 1.0]}, "below the exhaustion"),
        ({"attachment": [0.5, 0.4], "exhaustion": 0.9}, "one for each of the 3 years"),
    ],
)
def test_a_corridor_that_makes_no_sense_is_refused(terms, message):
    with pytest.raises(bl.InputError, match=message):
        bl.GearedLongevityBond(age=65, maturity=3, **terms)
