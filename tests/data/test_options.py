import inspect

import pandas as pd
import pytest

import bayeslong as bl

TABLE_OPTIONS = {"sheet", "columns", "where", "encoding", "decimal"}


@pytest.mark.parametrize("reader", [bl.read_experience, bl.read_yields])
def test_the_options_of_every_table_are_in_the_signature(reader):
    assert set(inspect.signature(reader).parameters) >= TABLE_OPTIONS


@pytest.mark.parametrize(
    ("reader", "source", "options", "meant"),
    [
        (bl.read_experience, pd.DataFrame(), {"colums": {}}, "columns"),
        (bl.read_experience, pd.DataFrame(), {"exposure_typ": "initial"}, "exposure_type"),
        (bl.read_yields, pd.DataFrame(), {"maturity": [5]}, "maturities"),
        (bl.load_dataset, "denmark", {"sex": "male", "age": (60, 89)}, "ages"),
    ],
)
def test_a_misspelt_option_is_refused_with_a_suggestion(reader, source, options, meant):
    with pytest.raises(bl.InputError, match=f"did you mean '{meant}'"):
        reader(source, **options)
