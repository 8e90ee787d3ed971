import pytest

import bayeslong as bl
from tests import known


def read(folder, text, **terms):
    (folder / "quotes.csv").write_text(text)
    return bl.read_quotes(folder / "quotes.csv", **terms)


def test_rows_define_instruments_or_name_known_ones(tmp_path):
    text = (
        "Instrument,Kind,Age,Maturity,Due,Price,Spread bp,Par rate\n"
        "eib,,,,,,20,\n"
        ",annuity,70,,TRUE,14.5,,\n"
        "swap,longevity_swap,65,20,,,,-0.01\n"
    )
    assert read(tmp_path, text, instruments={"eib": known.BOND}) == {
        "eib": known.EIB,
        "annuity_70": bl.Quote(bl.Annuity(age=70, due=True), price=14.5),
        "swap": bl.Quote(bl.LongevitySwap(age=65, maturity=20), par_rate=-0.01),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,price\n65,21\n66,", "line 3: a quote needs exactly one"),
        ("age,price\n65,\n66,20", "line 2: a quote needs exactly one"),
        ("age,price\n65,21\n66,n.a.", "line 3: a quote needs exactly one of"),
        ("age,price\n65,21\n65,22", "line 3: retirement_index_65 is quoted twice"),
        ("age,price\n65.5,21", "line 2: 'age' should be a valid integer"),
        ("age,cost\n65,21", "price or spread_bp or par_rate"),
    ],
)
def test_a_bad_row_is_named_and_none_is_skipped(text, message, tmp_path):
    with pytest.raises(bl.InputError, match=message):
        read(tmp_path, text, kind="retirement_index")


@pytest.mark.parametrize(("header", "cell"), [("spread", "0.2%"), ("Spread (%)", "0.2")])
def test_a_spread_in_percent_becomes_basis_points(header, cell, tmp_path):
    (path := tmp_path / "quotes.csv").write_text(f"age,maturity,{header}\n65,25,{cell}\n")
    (quote,) = bl.read_quotes(path, kind="longevity_bond").values()
    assert quote.spread_bp == 20


def test_a_row_may_name_a_known_instrument_beside_rows_that_take_shared_terms(tmp_path):
    (path := tmp_path / "quotes.csv").write_text("instrument,age,price\neib,,14\nnew,65,21\n")
    known = {"eib": bl.LongevityBond(age=65, maturity=25)}
    quotes = bl.read_quotes(path, instruments=known, kind="retirement_index")
    assert [q.instrument for q in quotes.values()] == [known["eib"], bl.RetirementIndex(age=65)]


def test_a_column_named_index_is_a_term_only_if_it_names_one(tmp_path):
    text = "instrument,index,age,maturity,price\ncover,{},75,10,0.001\n"
    quote = read(tmp_path, text.format("Force"), kind="caplet")["cover"]
    assert quote.instrument == bl.Caplet(index="force", age=75, maturity=10)
    with pytest.warns(bl.BayeslongWarning, match="were not read: index"):
        quote = read(tmp_path, text.format("LLMA 2011"), kind="caplet")["cover"]
    assert quote.instrument == bl.Caplet(age=75, maturity=10)
