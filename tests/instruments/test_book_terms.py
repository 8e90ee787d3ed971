"""Every combination of a row's terms, against a payment-by-payment calculation."""

import inspect
from itertools import product

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from bayeslong.data.tables.options import TableOptions
from tests.known import CURVE, figure
from tests.populations import ALPHA, BETA, HOME

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

MAX_AGE = 90
RISKLESS = bl.LeeCarter().from_parameters(**HOME | {"sigma": 0})


def book(rows, **terms):
    return bl.read_book(pd.DataFrame(rows), **terms)


def values(books, posterior=RISKLESS):
    return figure(bl.price(posterior, books, curve=CURVE, max_age=MAX_AGE, paths=64), "value")


def direct_value(row, maturity=MAX_AGE, until_age=MAX_AGE):
    """Add up a row's payments. Within a year, discounted survival is taken to be linear."""
    years = np.arange(1, MAX_AGE - row["age"] + 1)
    at = row["age"] - 50 + years - 1
    alive = np.exp(-np.r_[0, np.exp(ALPHA[at] + BETA[at] * (-2 - 0.7 * years)).cumsum()])
    dates, total = np.arange(len(alive)), 0.0
    last = min(maturity, until_age - row["age"], row["deferral"] + (row["term"] or MAX_AGE))
    for year in range(row["deferral"] + 1, last + 1):
        amount = row["lives"] * row["amount"] * (1 + row["escalation"]) ** (year - 1)
        if row["benefit"] == "decreasing":
            amount *= (row["term"] + 1 - (year - row["deferral"])) / row["term"]
        if row["product"] == "term_insurance":
            total += amount * (alive[year - 1] - alive[year]) / 1.03**year
            continue
        for instalment in range(row["frequency"]):
            time = year - 1 + (instalment if row["due"] else instalment + 1) / row["frequency"]
            total += amount / row["frequency"] * np.interp(time, dates, alive / 1.03**dates)
    return total


def every_combination(rng):
    kinds = [("annuity", "level"), ("term_insurance", "level"), ("term_insurance", "decreasing")]
    choices = kinds, [None, 1, 2, 7], [0, 3], [0, 0.03], [1, 2, 4, 12], [False, True]
    for (kind, benefit), term, deferral, escalation, frequency, due in product(*choices):
        if kind == "term_insurance" and (term is None or frequency > 1):
            continue
        yield {
            "age": int(rng.integers(72, 86)),
            "lives": int(rng.integers(1, 50)),
            "amount": rng.uniform(1, 100),
            **{"product": kind, "benefit": benefit, "term": term, "deferral": deferral},
            **{"escalation": escalation, "frequency": frequency, "due": due},
        }


def test_each_row_is_the_sum_of_its_payments():
    rows = list(every_combination(np.random.default_rng(0)))
    found = values([book([row], sampling_risk=False) for row in rows])
    assert found == pytest.approx([direct_value(row) for row in rows], rel=1e-9)


@pytest.mark.parametrize("limits", [{}, {"maturity": 5}, {"until_age": 88}])
def test_a_book_is_the_sum_of_its_rows(limits):
    rng = np.random.default_rng(1)
    rows = list(every_combination(rng))
    samples = [rows, *(rng.choice(rows, 3).tolist() for _ in range(12))]
    expected = [sum(direct_value(row, **limits) for row in sample) for sample in samples]
    assert values([book(sample, **limits) for sample in samples]) == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize("term", [1, 2, 5])
def test_a_pension_in_advance_is_the_annuity_due_in_every_row_of_the_output(term):
    posterior = bl.LeeCarter().from_parameters(**HOME)
    pension = book({"age": [65], "amount": 1, "term": term, "due": True})
    contracts = [pension, bl.Annuity(age=65, maturity=term, due=True)]
    prices = bl.price(posterior, contracts, curve=CURVE)
    ours, theirs = (rows for _, rows in prices.summary().groupby("instrument", sort=False))
    assert ours["maturity"].tolist() == theirs["maturity"].tolist()
    assert ours["predictive"].to_numpy() == pytest.approx(theirs["predictive"], abs=1e-9)
    assert not prices.flags


def test_a_swap_on_the_later_payments_hedges_a_pension_in_advance_one_for_one():
    posterior = bl.LeeCarter().from_parameters(**HOME)
    pension = book({"age": [65], "amount": 1, "term": 5, "due": True}, sampling_risk=False)
    found = bl.hedge(posterior, pension, bl.LongevitySwap(age=65, maturity=4), curve=CURVE)
    notional = found.summary().query("quantity == 'notional'")["predictive"].item()
    assert notional == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("status", "deferral"),
    [("pensioner", 0), ("In payment", 0), ("WIDOW", 0), ("Deferred", 7), ("active", 7)],
)
@pytest.mark.parametrize("start", [{"retirement_age": 65}, {"deferral": 7}])
def test_a_pensioner_is_paid_now_and_other_members_wait(status, deferral, start):
    expected = values(bl.Annuity(age=58, deferral=deferral))
    row = {"age": [58], "amount": 1}
    assert values(book(row | {"Status": status}, **start)) == pytest.approx(expected, rel=1e-9)
    assert book(row | {"NRA": 65}, status=status) == book(row | {"Status": status}, **start)


def test_those_who_have_died_or_left_are_counted_and_not_valued():
    rows = {"age": [70, None, 60, 75], "amount": [5, None, 7, 9]}
    rows["status"] = ["Pensioner", "Deceased", "Transferred out", "dead"]
    with pytest.warns(bl.BayeslongWarning, match="left out: 2 dead, 1 transferred"):
        found = book(rows)
    assert found == book({"age": [70], "amount": 5})
    assert "not counting 3 dead or departed" in found.to_table()["policies"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("58,1,pensoiner,65,", "status 'pensoiner' should be one of: pensioner, deferred"),
        ("58,1,,65,", "the status is missing"),
        ("58,1,deferred,,", "a deferred or active member needs a 'retirement_age'"),
        ("58,1,active,,", "a deferred or active member needs a 'retirement_age'"),
        ("58,1,pensioner,,3", "a pensioner is paid now, but the row has a 'deferral'"),
        ("58,-1,pensioner,,", "amount '-1' is negative"),
    ],
)
def test_a_status_that_leaves_the_value_open_is_named_by_its_line(tmp_path, row, message):
    lines = ["age,amount,status,nra,deferral", "70,1,pensioner,,", "80,1,dead,,", row]
    (path := tmp_path / "book.csv").write_text("\n".join(lines))
    with pytest.raises(bl.InputError, match=f"line 4: {message}"):
        bl.read_book(path)


@pytest.mark.parametrize(
    ("terms", "warning"),
    [
        ({"status": "married", "nra": 65}, "'status' was not read"),
        ({"status": "in force"}, "Active members with no 'retirement_age'"),
        ({"status": "deferred", "nra": 65}, "past their retirement age"),
    ],
)
def test_a_status_that_cannot_make_a_member_wait_gets_a_warning(terms, warning):
    with pytest.warns(bl.BayeslongWarning, match=warning):
        assert book({"age": [70], "amount": 1} | terms) == book({"age": [70], "amount": 1})


@pytest.mark.parametrize(
    ("misspelt", "meant"),
    [("escalaton", "escalation"), ("scalling", "scaling"), ("shet", "sheet")],
)
def test_a_misspelt_option_is_refused_with_a_suggestion(misspelt, meant):
    with pytest.raises(bl.InputError, match=f"{misspelt}.*mean '{meant}'"):
        book({"age": [65], "amount": [1]}, **{misspelt: 1})


def test_the_readers_signatures_have_every_fixed_option():
    book_terms = bl.Book.model_fields.keys() - {"age", "policies"}
    assert {*book_terms, *TableOptions.model_fields} <= inspect.signature(
        bl.read_book
    ).parameters.keys()
    assert {*TableOptions.model_fields} <= inspect.signature(bl.read_quotes).parameters.keys()
