import numpy as np
import pytest

from bayeslong.mortality.registry import built_in_models
from tests import compatibility


@pytest.mark.slow
def test_every_combination_has_a_finite_price_or_a_reason_as_the_manual_says():
    comparison = compatibility.compared()
    rows = comparison.summary().query("quantity == 'value'")
    sizes = (len(dict(cases())) for cases in (compatibility.instruments, compatibility.principles))
    kinds = {model.kind for model in built_in_models()} - {"scenarios"}  # They are no model.
    assert {*comparison} == {compatibility.WITH_TREND, *kinds}
    assert len(rows) == len(comparison) * np.prod([*sizes])
    priced, notes = np.isfinite(rows["predictive"]), comparison.notes
    assert set(rows.loc[~priced, "flag"]) == {"not_applicable"}
    for model, prices in comparison.items():
        for name in comparison.terms.keys() - prices.terms.keys():
            assert any(model in note and f"no price for {name}: " in note for note in notes)
    assert compatibility.page(comparison) == compatibility.PAGE.read_text(encoding="utf-8")
