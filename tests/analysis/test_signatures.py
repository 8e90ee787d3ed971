"""The functions' options are the study file's keys, and are checked like them."""

import inspect

import pytest

import bayeslong as bl
from bayeslong.analysis.backtesting import BacktestDesign
from bayeslong.analysis.hedging import DEFAULT_HEDGE_SIZES, PRICE_ONLY_SETTINGS, HedgeCriterion
from bayeslong.inference.sampling import Sampling
from bayeslong.pricing.settings import PricingSettings
from tests import known


def study_defaults(*tables):
    return {
        key: inspect.Parameter.empty if field.is_required() else field.get_default()
        for table in tables
        for key, field in table.model_fields.items()
    }


def hedge_defaults():
    defaults = study_defaults(PricingSettings, HedgeCriterion) | DEFAULT_HEDGE_SIZES
    return {key: value for key, value in defaults.items() if key not in PRICE_ONLY_SETTINGS}


@pytest.mark.parametrize(
    ("function", "defaults"),
    [
        (bl.price, study_defaults(PricingSettings)),
        (bl.compare, study_defaults(PricingSettings)),
        (bl.hedge, hedge_defaults()),
        (bl.backtest, study_defaults(BacktestDesign, Sampling)),
    ],
)
def test_every_key_of_the_study_file_is_an_option_with_the_same_default(function, defaults):
    parameters = inspect.signature(function).parameters
    assert {key: parameters[key].default for key in defaults} == defaults


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: bl.price(known.cbd(), known.BOND, **options),
        lambda **options: bl.compare({"cbd": known.cbd()}, known.BOND, **options),
        lambda **options: bl.hedge(known.cbd(), known.BOND, known.BOND, **options),
    ],
)
def test_a_misspelt_or_missing_keyword_is_bad_input(call):
    with pytest.raises(bl.InputError, match="unknown key 'path'; did you mean 'paths'"):
        call(curve=known.CURVE, path=64)
    with pytest.raises(bl.InputError, match="'curve' is required"):
        call(paths=64)


def test_a_backtest_needs_its_origins(denmark):
    with pytest.raises(bl.InputError, match="'origins' is required"):
        bl.backtest(denmark, bl.CBD(), cohorts=60, horizons=5)
