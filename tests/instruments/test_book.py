"""Books of lives, against sums by hand and lives that are simulated one by one."""

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests.known import CURVE, figure
from tests.populations import ABROAD, AGES, ALPHA, BETA, HOME


def book(rows, **terms):
    return bl.read_book(pd.DataFrame(rows), **terms)


def model(**changes):
    return bl.LeeCarter().from_parameters(**HOME | changes)


def value(posterior, instrument):
    return figure(bl.price(posterior, instrument, curve=CURVE, max_age=100), "value")


def alive(age):
    """Survival at each year end, with no volatility."""
    at, years = np.arange(age, 100) - 50, np.arange(1, 101 - age)
    return np.exp(-np.r_[0, np.exp(ALPHA[at] + BETA[at] * (-2 - 0.7 * years)).cumsum()])


def test_pensions_are_annuities():
    rows = {"age": [60, 70, 70], "lives": [10, 2, 3], "amount": [100, 50, 200]}
    parts = {"young": bl.Annuity(age=60, deferral=5, notional=1000)}
    parts["old"] = bl.Annuity(age=70, notional=700)
    prices = bl.price(model(), parts | {"book": book(rows, retirement_age=65)}, curve=CURVE)
    young, old, whole = figure(prices, "value")
    assert whole == pytest.approx(young + old, rel=1e-12)


@pytest.mark.parametrize("due", [False, True])
def test_an_escalating_monthly_pension_is_the_sum_of_its_instalments(due):
    months = np.arange(36, 12 * 38)
    times = (months + (not due)) / 12
    survival = np.interp(times, np.arange(39), alive(62))  # Deaths are spread evenly over a year.
    expected = (1.02 ** (months // 12) * survival * 1.03**-times).sum() / 12
    pension = book({"age": [62], "amount": 1}, deferral=3, escalation="2%", frequency=12, due=due)
    assert value(model(sigma=0), pension) == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("benefit", ["level", "decreasing"])
def test_term_insurance_pays_at_the_end_of_the_year_of_death(benefit):
    amounts = np.arange(20, 0, -1) if benefit == "decreasing" else 20
    expected = (amounts * -np.diff(alive(55))[:20] * 1.03 ** -np.arange(1, 21)).sum()
    cover = book({"age": [55], "amount": 20, "term": 20}, product="term insurance", benefit=benefit)
    assert value(model(sigma=0), cover) == pytest.approx(expected, rel=1e-9)


def test_a_scaling_or_a_base_table_moves_the_level_and_keeps_the_improvements():
    rows, tilt = {"age": [65, 80], "amount": 1}, 0.004 * (AGES - 90)
    scaled = value(model(alpha=ALPHA + np.log(0.8)), book(rows))
    assert value(model(), book(rows, scaling=0.8)) == pytest.approx(scaled, rel=1e-10)
    table = pd.DataFrame({"age": AGES, "q": -np.expm1(-np.exp(ALPHA - 2 * BETA + tilt))})
    own = value(model(alpha=ALPHA + tilt), book(rows))
    assert value(model(), book(rows, base_table=table)) == pytest.approx(own, rel=1e-10)


def test_each_sex_follows_the_population_named_after_it():
    both = {"female": HOME, "male": ABROAD}
    joint = bl.LeeCarter().from_parameters(populations=both, correlation=0.5)
    lives = book({"age": 70, "sex": ["F", "m"], "amount": [1, 3]})
    women, men = (value(model(**terms), bl.Annuity(age=70)) for terms in both.values())
    assert value(joint, lives) == pytest.approx(women + 3 * men, rel=1e-4)


def test_sampling_risk_is_that_of_lives_who_die_one_by_one():
    rows = {"age": [65, 65, 55], "lives": [150, 10, 300], "amount": [1, 8, 30]}
    rows |= {"product": ["annuity", "annuity", "term"], "term": [None, None, 15]}
    rng, total = np.random.default_rng(0), 0
    for age, lives, amount, product, _ in zip(*rows.values(), strict=True):
        curve = alive(age)
        dying = rng.multinomial(lives, -np.diff(curve, append=0), 100_000)
        discounts = 1.03 ** -np.arange(1, len(curve) + 1)
        covered = discounts * (np.arange(len(curve)) < 15)
        total += amount * dying @ (covered if product == "term" else discounts.cumsum() * 1.03 - 1)
    prices = bl.price(model(sigma=0), book(rows), curve=CURVE, max_age=100, paths=16384)
    assert figure(prices, "value") == pytest.approx(total.mean(), rel=1e-3)
    assert prices.uncertainty()["process_sd"].item() == pytest.approx(total.std(), rel=0.02)
    large = bl.price(model(sigma=0), book(rows, sampling_risk=False), curve=CURVE)
    assert large.uncertainty()["process_sd"].item() < 1e-9


def test_rows_of_single_lives_make_the_same_book_as_their_groups():
    one_by_one = book({"age": [70] * 3 + [60] * 2, "amount": 5})
    assert one_by_one == book({"age": [60, 70], "lives": [2, 3], "amount": 5})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("65.5,f,1,100,", "age '65.5' should be a whole number"),
        ("65,x,1,100,", "sex 'x' should be one of: female, male"),
        ("65,,1,100,", "sex '' is missing"),
        ("65,f,,100,", "lives '' is missing"),
        ("65,f,1,-100,", "amount '-100' is negative"),
        ("65,f,1,,", "amount '' is missing"),
        ("65,f,1,100,term", "term insurance needs a 'term'"),
        ("unknown,f,1,tbc,", "age 'unknown' should be a whole"),
        ("#65,f,1,100,", "age '#65' should be a whole"),
    ],
)
@pytest.mark.parametrize("before", [0, 1])
def test_a_bad_row_is_named_by_its_line_even_at_either_end(tmp_path, row, message, before):
    rows = ["70,m,2,50,"] * before + [row] + ["70,m,2,50,"] * (1 - before)
    (path := tmp_path / "book.csv").write_text("\n".join(["age,sex,lives,amount,product", *rows]))
    with pytest.raises(bl.InputError, match=f"book.csv: line {2 + before}: {message}"):
        bl.read_book(path)


def test_a_life_outside_the_model_is_named_by_its_line(tmp_path):
    (path := tmp_path / "book.csv").write_text("age,amount\n70,1\n45,1\n")
    with pytest.raises(bl.InputError, match="line 3: age 45 is below the model's youngest"):
        value(model(), bl.read_book(path))


def test_women_on_mens_mortality_are_noted(denmark):
    lives = book({"age": 70, "sex": ["f", "m"], "lives": 100, "amount": 1})
    with pytest.warns(bl.BayeslongWarning, match="female lives are valued on male mortality"):
        value(bl.CBD(method="classical").fit(denmark), lives)


@pytest.mark.parametrize("term", ["sex", "escalation", "frequency", "product"])
@pytest.mark.parametrize("nothing", [None, ""])
def test_an_empty_general_term_is_no_term(term, nothing):
    rows = {"age": [65, 70], "amount": 100, "frequency": [12, None], "escalation": [0.01, None]}
    assert book(rows, **{term: nothing}) == book(rows)
    assert book(rows).policies.lives.sum() == 2


@pytest.mark.parametrize(
    ("rows", "terms", "message"),
    [
        ({"sum assured": 1e5, "term": 20}, {}, "paid every year as a pension; set 'product'"),
        ({"amount": 1, "retirement_age": "#N/A"}, {}, "'#N/A' is a spreadsheet's error"),
        ({"amount": 1}, {"scaling": 90}, "^'scaling' should be less than or equal to 10"),
        (
            {"amount": 1, "sex": "f"},
            {"scaling": {"female": 90}},
            "^'scaling.female' should be less",
        ),
    ],
)
def test_what_would_be_misread_is_refused(rows, terms, message):
    with pytest.raises(bl.InputError, match=message):
        book({"age": [45]} | rows, **terms)


@pytest.mark.parametrize("deferral", [0, 5])
def test_a_buy_in_of_the_same_lives_shares_their_luck(deferral):
    lives = book({"age": [65], "lives": 200, "amount": 10}, deferral=deferral)
    options = {"curve": CURVE, "max_age": 100, "paths": 1024}
    found = bl.hedge(model(sigma=0), lives, lives.replace(maturity=34), **options).summary()
    assert found.query("quantity == 'variance_removed'")["predictive"].item() > 0.999


def test_the_limits_of_normal_sampling_risk_are_noted():
    def notes(instruments, principles=()):
        return " ".join(
            bl.price(model(), instruments, principles, curve=CURVE, max_age=100, paths=64).notes
        )

    insured = book({"age": [55], "lives": 100, "amount": 1e5}, product="term", term=5)
    assert f"only {100 * (1 - alive(55)[5]):.2g} deaths" in notes(insured)
    pensions = {"age": [65], "lives": 1000, "amount": 1e4}
    assert "sampling risk" not in notes(book(pensions), bl.EquivalentUtility(risk_aversion=1e-7))
    assert "amount is 10." in notes(book(pensions), bl.EquivalentUtility(risk_aversion=1e-3))
    assert "different people" in notes({"a": book(pensions), "b": book(pensions, escalation=0.02)})
