import numpy as np
import pytest

import bayeslong as bl


def test_flat_curves_compound_as_they_say():
    assert bl.FlatCurve(0.03).discount(10) == pytest.approx(1.03**-10)
    assert bl.FlatCurve(-0.01, compounding="continuous").discount(10) == pytest.approx(np.exp(0.1))


def test_a_zero_curve_has_constant_forwards_between_its_points_and_flat_ends():
    curve = bl.ZeroCurve(maturities=[10, 2], rates=[0.04, 0.02])
    expected = [1, 1.02**-1, np.sqrt(1.02**-2 * 1.04**-10), 1.04**-30]
    np.testing.assert_allclose(curve.discount([0, 1, 6, 30]), expected)


@pytest.mark.parametrize(
    "text",
    ["maturity,rate\n1,0.02\n5,0.035\n", "Term;Rate (%)\n5;3,5\n1;2\n", "tenor rate\n1 2%\n5 3.5%"],
)
def test_a_curve_file_reads_in_fractions_or_percent(tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    discount = bl.ZeroCurve.read(tmp_path / "curve.csv").discount([1, 5])
    np.testing.assert_allclose(discount, [1.02**-1, 1.035**-5])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: bl.FlatCurve(3), "0.03 for 3%"),
        (lambda: bl.ZeroCurve(maturities=[1, 2], rates=[0.01]), "2 maturities but 1"),
        (lambda: bl.ZeroCurve(maturities=[1, 1], rates=[0.01, 0.02]), "more than once"),
    ],
)
def test_a_bad_curve_is_refused(attempt, message):
    with pytest.raises(bl.InputError, match=message):
        attempt()
