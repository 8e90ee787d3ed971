"""The same figures, saved in every ordinary way, read to the same arrays."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslong as bl
from tests.data.writers import STYLES, long, matrix, workbook

pytestmark = pytest.mark.filterwarnings("ignore:The text was read as cp1252")
each_style = pytest.mark.parametrize("style", STYLES.values(), ids=STYLES)


def assert_same(experience, expected):
    xr.testing.assert_allclose(experience.table, expected.table, rtol=1e-12, atol=0)


@pytest.fixture
def counts(denmark):
    return denmark.table["deaths"], denmark.table["exposure"]


@each_style
def test_a_long_table(denmark, counts, style, tmp_path):
    assert_same(bl.read_experience(style.write(long(counts), tmp_path / "a")), denmark)


@each_style
@pytest.mark.parametrize("order", [("age", "year"), ("year", "age")])
def test_matrices_either_way_round(denmark, counts, style, order, tmp_path):
    deaths, exposures = (
        style.write(matrix(x.transpose(*order), order[0]), tmp_path / str(i))
        for i, x in enumerate(counts)
    )
    assert_same(bl.read_experience(deaths=deaths, exposures=exposures), denmark)


@each_style
def test_rates_alone(style, tmp_path):
    usa = bl.load_dataset("usa_ssa", sex="female", ages=(50, 100), years=(1990, 2007))
    path = style.write(long([-np.expm1(-usa.table["m"])], ["year", "age", "qx"]), tmp_path / "a")
    assert_same(bl.read_experience(path), usa)


@pytest.mark.parametrize(
    "header",
    [
        ("Year", "Age", "Dx", "Ex", "Gender"),
        ("Calendar year", "Age (years)", "Number of deaths", "Person-years", "SEX"),
        ("t", "x", "D", "E", "sex"),
        ("period", "age_last", "actual_deaths", "Central exposure to risk", "gender"),
    ],
)
@pytest.mark.parametrize("age", ["{}", "{} years", "Y{}", "{}.0"])
def test_synonyms_and_spellings_of_ages(denmark, counts, header, age, tmp_path):
    body = long(counts)[1:]
    rows = [
        [y, age.format(a), d * k, e, s] for y, a, d, e in body for s, k in [("M", 1), ("F", 0.7)]
    ]
    path = STYLES["plain"].write([header, *rows], tmp_path / "a")
    assert_same(bl.read_experience(path, sex="male"), denmark)


def test_a_matrix_with_its_ages_last_and_in_full_width_digits(tmp_path):
    rows = [["Death rates"], [2001, 2000, "age"], [0.09, 0.1, "\uff18\uff10"]]
    experience = bl.read_experience(workbook(tmp_path / "a", {"a": rows}))
    assert experience.table["m"].sel(age=80).values.tolist() == [0.1, 0.09]


def test_frames_and_a_workbook_with_a_sheet_for_each(denmark, counts, tmp_path):
    deaths, exposures = (each.to_pandas() for each in counts)
    assert_same(bl.read_experience(deaths=deaths, exposures=exposures.T), denmark)
    assert_same(bl.read_experience(denmark.table.to_dataframe()), denmark)
    sheets = {"Exposures": matrix(counts[1]), "Deaths": matrix(counts[0])}
    assert_same(bl.read_experience(workbook(tmp_path / "a.xlsx", sheets)), denmark)


def test_initial_exposure_and_figures_in_thousands(denmark, counts, tmp_path):
    deaths, exposure = counts
    header = "year", "age", "deaths", "initial exposure ('000)"
    rows = long([deaths, (exposure + deaths / 2) / 1000], header)
    experience = bl.read_experience(STYLES["plain"].write(rows, tmp_path / "a"))
    assert_same(experience, denmark)
    assert "multiplied by 1000" in experience.conversions[0]
    assert "less half of the deaths" in experience.conversions[1]


def test_bands_state_their_conversion_and_match_summed_ages(denmark, tmp_path):
    banded = denmark.select(band=5)
    header, *rows = long([banded.table["deaths"], banded.table["exposure"]])
    rows = [[year, f"{age}-{age + 4}", *figures] for year, age, *figures in rows]
    experience = bl.read_experience(STYLES["plain"].write([header, *rows], tmp_path / "a"))
    assert_same(experience, banded)
    assert experience.conversions == ("The ages are in bands of 5 years, each with one rate.",)
    assert experience.conversions[0] in bl.CBD(method="classical").fit(experience).notes


DAYS = [date(2015, 1, 30), date(2015, 2, 27), date(2015, 3, 2)]
YIELDS = [[0.25, 1.125], [-0.1, None], [0.3, 1.25]]


@each_style
def test_yields_curves_quotes_books_and_base_tables(style, tmp_path):
    def saved(*rows):
        return style.write(rows, tmp_path / "a")

    rows = ([day.isoformat(), *row] for day, row in zip(DAYS, YIELDS, strict=True))
    yields = bl.read_yields(saved(["date", "y5", "y10"], *rows)).table
    np.testing.assert_allclose(yields, np.array(YIELDS, dtype=float) / 100, rtol=1e-12)

    curve = bl.ZeroCurve.read(saved(["maturity", "rate"], [0.5, 0.0125], [30.0, 0.031]))
    assert curve == bl.ZeroCurve(maturities=[0.5, 30], rates=[0.0125, 0.031])

    path = saved(["age", "price"], [64, 22.19], [65, 1021.25])
    quotes = bl.read_quotes(path, kind="retirement_index").values()
    assert {(q.instrument.age, q.price) for q in quotes} == {(64, 22.19), (65, 1021.25)}

    base = style.write([["age", "qx"], [65, 0.0125], [66, 0.014]], tmp_path / "base")
    header, *rows = (
        ["age", "gender", "lives", "amount"],
        [65, "M", 1200.0, 12345.67],
        [66, "F", 2.0, 900.5],
    )
    expected = bl.read_book(
        pd.DataFrame(rows, columns=header),
        base_table=pd.DataFrame({"age": [65, 66], "q": [0.0125, 0.014]}),
    )
    assert bl.read_book(saved(header, *rows), base_table=base) == expected


@pytest.mark.parametrize(
    "spelling",
    ["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%Y%m%d"],
)
def test_the_usual_spellings_of_dates(spelling, tmp_path):
    rows = [[day.strftime(spelling), 1.5 + i] for i, day in enumerate(DAYS)]
    yields = bl.read_yields(STYLES["plain"].write([["Date", "5 yr"], *rows], tmp_path / "a"))
    assert (yields.last_day, yields.table[5].tolist()) == ("2015-03-02", [0.015, 0.025, 0.035])


def test_a_workbooks_dates_and_dates_that_read_both_ways(tmp_path):
    path = workbook(tmp_path / "a", {"a": [["date", "5y"], [datetime(2015, 2, 1), 1.5]]})
    assert bl.read_yields(path).last_day == "2015-02-01"
    path.write_text("date,5y\n01/02/2015,1.5\n03/04/2015,1.6\n")
    with pytest.raises(bl.InputError, match="day_first"):
        bl.read_yields(path)
    assert bl.read_yields(path, day_first=True).last_day == "2015-04-03"
