"""A table as the best estimate, against survival that is multiplied out by hand."""

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests import known, trends

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

AGES = np.arange(50, 111)
BASE = pd.DataFrame({"age": AGES, "q": np.minimum(0.002 * np.exp(0.1 * (AGES - 50)), 0.6)})
# It changes with age and year, and ends in 2020.
SCALE = pd.DataFrame(
    [
        (age, year, 0.03 - 0.0004 * (age - 50) - 0.001 * (year - 2010))
        for age in range(55, 101)
        for year in range(2005, 2021)
    ],
    columns=["age", "year", "improvement"],
)
END = {"max_age": 100}


def multiplied_out(age, first_year, years, base_year=2008):
    improvement, alive, curve = SCALE.set_index(["age", "year"])["improvement"], 1.0, []
    for t in range(years):
        q = BASE.set_index("age").at[age + t, "q"]
        for year in range(base_year + 1, first_year + t + 1):
            q *= 1 - improvement[min(age + t, 100), min(year, 2020)]
        alive *= 1 - q
        curve.append(alive)
    return np.array(curve)


def danes(sex="male"):
    return bl.load_dataset("denmark", sex=sex, ages=(68, 79), years=(1993, 2012))


BOTH = {sex: danes(sex) for sex in ("female", "male")}


def stack():
    models = {"cbd": bl.CBD(method="classical"), "apc": bl.APC(method="classical")}
    return bl.Stack(models=models, weights={"cbd": 1, "apc": 2}).fit(danes())


def sexes():
    return bl.LiLee(method="classical").fit(BOTH)


POSTERIORS = {
    "logit, with an uncertain drift": lambda: known.uncertain_cbd(64),
    "cohorts, trend risk and jumps": lambda: trends.danish(danes()),
    "apci, both sexes": lambda: bl.APCI(window=8).fit(BOTH, draws=20, tune=100, chains=1),
    "stack": stack,
    "li_lee": sexes,
}


@pytest.mark.parametrize("name", POSTERIORS)
def test_expected_survival_is_the_base_table_times_its_scale(name):
    posterior = POSTERIORS[name]()
    base = dict.fromkeys(posterior.populations, BASE) or BASE
    centred = posterior.centred_on(base, scale=SCALE, base_year=2008)
    population = next(reversed(centred.by_population)) or None
    zeros = bl.LongevityZero(age=70, maturity=[1, 10, 25], population=population)
    prices = bl.price(centred, zeros, curve=bl.FlatCurve(0), valuation_year=2016, paths=512, **END)
    expected = multiplied_out(70, 2017, 25)[[0, 9, 24]]
    np.testing.assert_allclose(known.figure(prices, "value"), expected, atol=4e-4)


def test_the_risk_is_the_models_own():
    plain = known.lee_carter()
    centred = plain.centred_on(BASE, scale="1%", base_year=2011)
    before, after = (x.project(paths=50, **END).rates(years=(2011, 2040)) for x in (plain, centred))
    assert np.log(after / before).std("path").max() < 1e-12
    table = centred.best_estimate_table.table["m"]
    assert -np.expm1(-table.sel(age=60, year=2021)) == pytest.approx(BASE["q"][10] * 0.99**10)
    np.testing.assert_allclose(after.sel(year=2011)[0, 0, 0], table.sel(year=2011, age=after.age))


def test_a_whole_projection_is_matched_and_its_edges_are_noted():
    rows = [(x, t, 0.01 * 1.1 ** (x - 60) * 0.98 ** (t - 2012)) for x in range(60, 81)
            for t in range(2012, 2031)]  # fmt: skip
    table = bl.read_experience(pd.DataFrame(rows, columns=["age", "year", "q"]))
    centred = known.cbd().centred_on(table)
    zeros = bl.LongevityZero(age=65, maturity=[15, 25])
    prices = bl.price(centred, zeros, curve=bl.FlatCurve(0), **END)
    expected = np.prod([1 - 0.01 * 1.1 ** (5 + t) * 0.98**t for t in range(15)])
    assert known.figure(prices, "value")[0] == pytest.approx(expected, abs=2e-4)
    notes = " ".join(prices.notes)
    assert "above its last age, 80" in notes
    assert "after its last year, 2030" in notes
    with pytest.raises(bl.InputError, match="should have rates for 2031"):
        centred.project(valuation_year=2030)


def test_it_is_saved_with_its_tables_and_known_by_its_digest(tmp_path):
    both = BASE.assign(sex="male"), BASE.assign(sex="female", q=0.7 * BASE["q"])
    plain = sexes()
    centred = plain.centred_on(pd.concat(both), scale=0.01, base_year=2012)
    centred.save(tmp_path / "fit.nc")
    loaded = bl.load_posterior(tmp_path / "fit.nc")
    assert loaded.digest() == centred.digest() != plain.digest()
    assert "centred on DataFrame in 2012, improved by 1% a year" in repr(loaded)
    first = loaded.project(paths=2000, population="female", max_age=75).survival(70).sel(time=1)
    assert 1 - first.mean() == pytest.approx(0.7 * BASE["q"][20] * 0.99, rel=0.005)


WIDE = SCALE.pivot(index="age", columns="year", values="improvement")


@pytest.mark.parametrize(
    "scale",
    [
        WIDE.rename(columns={2020: "2020+"}).reset_index(),
        WIDE.map(lambda rate: f"{100 * rate:.4f}%").reset_index(),
        SCALE.assign(improvement=100 * SCALE["improvement"]).rename(
            columns={"improvement": "Improvement (%)"}
        ),
        pd.concat([SCALE.assign(sex="F", improvement=0.0), SCALE.assign(sex="M")]),
        SCALE.rename(columns={"improvement": "male"}).assign(female=0.0),
    ],
    ids=["matrix", "percent cells", "percent heading", "column of sexes", "column for each sex"],
)
def test_each_layout_of_a_scale_gives_the_same_table(scale):
    centred = known.cbd().centred_on(BASE, scale=scale, base_year=2008, sex="male")
    rates = np.diag(
        centred.best_estimate_table.table["m"].sel(age=slice(70, 105), year=slice(2017, 2052))
    )
    np.testing.assert_allclose(np.exp(-rates.cumsum()), multiplied_out(70, 2017, 36))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "a base table needs a 'scale'"),
        ({"scale": 0.01}, "'base_year' is required"),
        ({"scale": 1.5, "base_year": 2010}, "but is 150%"),
        ({"scale": "1.5", "base_year": 2010}, "but is 150%"),
        ({"scale": SCALE, "base_year": 2000}, "starts in 2005, but is needed from 2001"),
        ({"scale": SCALE.query("age != 70"), "base_year": 2010}, "no rate at ages 70"),
        ({"scale": pd.concat([SCALE, SCALE[:1]]), "base_year": 2010}, "appears a second time"),
        ({"scale": SCALE.assign(improvement=1.2), "base_year": 2010}, r"put \(%\) in the heading"),
        ({"scale": SCALE.assign(male=0.0), "base_year": 2010}, "should be in one column"),
        (
            {
                "scale": WIDE[[2010]].assign(male=0, female=0).iloc[:, 1:].reset_index(),
                "base_year": 2010,
            },
            "set 'sex'",
        ),
    ],
)
def test_a_bad_base_table_or_scale_is_explained(arguments, message):
    with pytest.raises(bl.InputError, match=message):
        known.cbd().centred_on(BASE, **arguments)


def test_what_cannot_be_centred_is_refused_and_another_sex_is_warned_of():
    women = bl.load_dataset("usa_nchs", sex="female")
    with pytest.raises(bl.InputError, match="only an age-period-cohort model"):
        bl.Affine().from_parameters(age=65, year=2012, mu0=0.02, a=0.09).centred_on(women)
    with pytest.raises(bl.InputError, match="for each population by name: female, male"):
        sexes().centred_on(women)
    with pytest.raises(bl.InputError, match="'male' needs a table too"):
        sexes().centred_on({"female": women})
    with pytest.raises(
        bl.InputError, match="needs every single age, but this lacks 1, of which the first is 70"
    ):
        known.cbd().centred_on(BASE.query("age != 70"), scale=0, base_year=2011)
    with pytest.warns(bl.BayeslongWarning, match="seems to be for female, but the data are male"):
        bl.CBD(method="classical").fit(danes()).centred_on(women)


def test_rates_that_were_rounded_to_zero_are_no_obstacle():
    rows = pd.DataFrame({"age": [10, 10, 11, 11], "year": [2012, 2013] * 2, "q": [2e-6, 0] * 2})
    table = known.cbd().centred_on(bl.read_experience(rows)).best_estimate_table.table["m"]
    np.testing.assert_allclose(table, [[2e-6, 1e-6]] * 2, rtol=1e-5)


def test_a_workbook_with_a_matrix_on_a_sheet_for_each_sex_is_read(tmp_path):
    matrix = WIDE.rename(index={55: "\u2264 55"}, columns={2020: "2020+"}).rename_axis(index=None)
    with pd.ExcelWriter(tmp_path / "scale.xlsx") as workbook:
        (0 * matrix).to_excel(workbook, sheet_name="Female", startrow=1)
        matrix.to_excel(workbook, sheet_name="Male", startrow=1)
    tables = [
        known.cbd().centred_on(BASE, scale=scale, base_year=2008, sex="male").best_estimate_table
        for scale in (SCALE, tmp_path / "scale.xlsx")
    ]
    np.testing.assert_allclose(*(table.table["m"] for table in tables))


def test_likely_mistakes_in_a_table_are_caught(tmp_path):
    with pytest.raises(
        bl.InputError, match="one set of rates, but the populations are of different"
    ):
        sexes().centred_on(BASE, scale=0, base_year=2012)
    men = bl.CBD(method="classical").fit(danes())
    BASE.to_csv(tmp_path / "table_women.csv")
    for table, scale, message in [
        (tmp_path / "table_women.csv", 0, "seems to be for female, but the data are male"),
        (BASE.assign(q=BASE["q"] / 100), 0, "are 1% of the model's own"),
        (BASE, SCALE.assign(improvement=-0.01), "mortality worsens for ever"),
    ]:
        with pytest.warns(bl.BayeslongWarning, match=message):
            men.centred_on(table, scale=scale, base_year=2012)


def test_a_table_whose_rates_rise_to_certain_death_is_matched():
    centred = trends.danish(danes()).centred_on(BASE, scale="-1%", base_year=2012)
    survival = centred.project(paths=4000).survival(100).sel(time=1).mean()
    assert survival == pytest.approx(1 - 1.01 * BASE["q"][50], abs=0.002)
