from pathlib import Path

import pandas as pd
import pytest

import bayeslong as bl
from tests import affine
from tests.known import figure

TABLES = pd.read_csv(Path(__file__).parent / "printed" / "bravo_nunes.csv", comment="#")
KINDS = {"caplet": bl.Caplet, "floorlet": bl.Floorlet, "s_forward": bl.SForward}
KINDS["swap"] = bl.LongevitySwap


@pytest.mark.parametrize("year", [1950, 1960, 1970, 1980, 1990])
def test_the_papers_tables(year):
    rows = TABLES[TABLES["aged_65_in"] == year]
    instruments = {
        name: KINDS[name](age=65, maturity=some["maturity"].tolist(), notional=1e4)
        for name, some in rows.groupby("instrument")
    }
    principles = {str(k): bl.RiskNeutral(k=k) for k in rows["k"]}
    values = bl.price(affine.paper(year), instruments, principles, curve=affine.CURVE).draws.value
    for row in rows.itertuples():
        at = {"instrument": row.instrument, "principle": str(row.k), "maturity": row.maturity}
        assert values.sel(at).item() == pytest.approx(row.correct, abs=1e-5)
        if pd.notna(row.printed):
            assert abs(values.sel(at).item() - row.printed) <= (0.06 if row.table == 2 else 0.1)


def test_a_swap_is_its_caplets_less_its_floorlets():
    terms = {"age": 65, "maturity": [5, 20]}
    instruments = [bl.LongevitySwap(margin=0.02, **terms)]
    instruments += [kind(moneyness=1.02, **terms) for kind in (bl.Cap, bl.Floor)]
    prices = bl.price(affine.paper(), instruments, bl.RiskNeutral(k=0.5), curve=affine.CURVE)
    swap, cap, floor = figure(prices, "value", "risk_neutral").reshape(3, 2)
    assert min(*cap, *floor) > 1e-4
    assert cap - floor == pytest.approx(swap, abs=1e-12)
    assert prices.exact == ("longevity_swap", "cap", "floor")
