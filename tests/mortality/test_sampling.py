import pytest
import xarray as xr

import bayeslong as bl
from tests import known


def short_fit():
    data = bl.load_dataset("usa_ssa", sex="male", ages=(60, 70), years=(1990, 2007))
    model = bl.LeeCarter(priors={"drift": bl.Prior("Uniform", lower=-0.05, upper=-0.04)})
    with pytest.warns(bl.BayeslongWarning, match="Poor fit: .*ESS"):
        return model.fit(data, draws=30, tune=100, chains=2, seed=7)


@pytest.fixture(scope="module")
def poor():
    return short_fit()


def test_a_seed_fixes_the_draws(poor):
    xr.testing.assert_identical(short_fit().draws, poor.draws)


def test_a_replaced_prior_is_obeyed(poor):
    assert -0.05 < poor.draws["drift"].min() < poor.draws["drift"].max() < -0.04


def test_a_poor_fit_is_flagged_on_every_price_even_after_saving(poor, tmp_path):
    poor.save(tmp_path / "fit.nc")
    options = {"curve": known.CURVE, "quotes": known.EIB, "paths": 64}
    with pytest.warns(bl.BayeslongWarning, match="poor_fit"):
        prices = bl.price(bl.load_posterior(tmp_path / "fit.nc"), known.BOND, bl.Wang(), **options)
    assert {*prices.summary()["flag"], *prices.calibration()["flag"]} == {"poor_fit"}
