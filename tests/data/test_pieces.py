"""Sheets of several pieces, and the words around a table that change what its figures mean."""

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests.data.writers import workbook

MEN, WOMEN = "2000,80,10,100\n2001,80,12,100\n", "2000,80,6,200\n2001,80,8,200\n"
HEADER = "year,age,deaths,exposure\n"
SHEETS = {
    "sexes below": "Year,Age,Deaths,,Exposure,\n,,Male,Female,Male,Female\n"
    "2000,80,10,6,100,200\n2001,80,12,8,100,200",
    "quantities above": ",,Deaths,,Exposure,\nYear,Age,Male,Female,Male,Female\n"
    "2000,80,10,6,100,200\n2001,80,12,8,100,200",
    "sexes above": ",,Males,,Females,\nYear,Age,Deaths,Exposure,Deaths,Exposure\n"
    "2000,80,10,100,6,200\n2001,80,12,100,8,200",
    "pandas": ",,deaths,deaths,exposure,exposure\nsex,,F,M,F,M\nyear,age,,,,\n"
    "2000,80,6,10,200,100\n2001,80,8,12,200,100",
    "side by side": f"Males,,,,,Females,,,\n{HEADER[:-1]},,{HEADER}"
    "2000,80,10,100,,2000,80,6,200\n2001,80,12,100,,2001,80,8,200",
    "matrix": "Death rates\nAge,2000,,2001,\n,M,F,M,F\n80,0.1,0.03,0.12,0.04",
    "stacked": f"Scheme A\nMales\n{HEADER}{MEN}\nFemales\n{HEADER}{WOMEN}Source: the trustees",
    "by groups": f"-- sex=F --\n{HEADER}{WOMEN}Page two\n-- sex=M --\n{HEADER}{MEN}",
    "four matrices": "Deaths of men\nage,2000,2001\n80,10,12\nDeaths of women\nage,2000,2001\n"
    "80,6,8\nExposure of men in thousands\nage,2000,2001\n80,0.1,0.1\n"
    "Exposure of women in thousands\nage,2000,2001\n80,0.2,0.2",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="a.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.filterwarnings("error::bayeslong.BayeslongWarning")
@pytest.mark.parametrize("text", SHEETS.values(), ids=SHEETS)
def test_each_sex_gets_its_own_figures(text, saved, tmp_path):
    book = workbook(tmp_path / "b", {"a": [line.split(",") for line in text.splitlines()]})
    for path in (saved(text), book):
        for sex, rates in {"male": [0.1, 0.12], "female": [0.03, 0.04]}.items():
            np.testing.assert_allclose(bl.read_experience(path, sex=sex).table["m"][0], rates)


def test_a_column_divided_in_any_other_way_is_refused(saved):
    text = SHEETS["sexes below"].replace("Male", "Smoker").replace("Female", "Other")
    with pytest.raises(bl.InputError, match="line 2 divides the column 'Deaths' into several"):
        bl.read_experience(saved(text))


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (f"Deaths and initial exposed to risk\n{HEADER}{MEN}", 10 / 95),
        (f"{HEADER},,(number),(initial)\n{MEN}", 10 / 95),
        (f",,Actual,Initial\n{HEADER}{MEN}", 10 / 95),
        (f"{HEADER}{MEN}Note: these are initial exposures", 10 / 95),
        (f"Initial results, 1 January 2000 to 2001\n{HEADER}{MEN}", 0.1),
        ("year,age,Deaths (expected),Actual,exposure\n2000,80,12,10,100", 0.1),
        ("year,age next birthday,m\n2000,80,0.09\n2000,81,0.1", 0.1),
        ("Death rates per 1,000\n2000 2001\n80 100 110", 0.1),
        ("Death rates per 1,000\nage,2000\n80,100", 0.1),
        ("Death rates by year of birth\nage,1919,1920\n80,0.2,0.1", 0.1),
        ('"year" "age" "mx"\n"1" 2000 80 0.1\n"2" 2001 80 0.2', 0.1),
        ('year,age,Sum of Deaths,exposure\n2000 (r),"[80, 85)",10,100', 0.1),
    ],
)
def test_words_around_the_figures_are_heeded(text, rate, saved):
    table = bl.read_experience(saved(text)).table
    assert table["m"].sel(age=80, year=2000) == pytest.approx(rate)


def test_a_pair_that_may_not_be_of_one_sex(saved):
    exposures = saved("year,age,exposure\n2000,80,100", "exposure_female.csv")
    with pytest.raises(bl.InputError, match="for male, but the exposures for female"):
        bl.read_experience(deaths=saved("age,2000\n80,9", "men.csv"), exposures=exposures)
    deaths, exposures = saved("year,age,male,female\n2000,80,9,7"), saved("age,2000\n80,99", "b")
    with pytest.warns(bl.BayeslongWarning, match="b names no sex"):
        bl.read_experience(deaths=deaths, exposures=exposures, sex="male")


def test_a_scale_is_not_applied_twice(saved):
    with pytest.raises(bl.InputError, match="leave out 'per'"):
        bl.read_experience(saved("year,age,m per 1000\n2000,80,100"), per=1000)


@pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
def test_units_in_the_other_tables(saved):
    for text in ["Yields in basis points\ndate,2\n", "date,24\n,months\n", "date,X2Y (bp)\n"]:
        path = saved(text + "2015-03-31," + ("0.0011" if "months" in text else "11"))
        assert bl.read_yields(path).table.to_dict() == {2: {"2015-03": 0.0011}}
    curve = bl.ZeroCurve.read(saved("Term (months),Rate (percent)\n6,0.25"))
    assert curve == bl.ZeroCurve(maturities=[0.5], rates=[0.0025])
    path = saved("age,Maturity (months),Par rate (bp)\n65,24,90")
    (quote,) = bl.read_quotes(path, kind="q_forward").values()
    assert quote == bl.Quote(bl.QForward(age=65, maturity=2), par_rate=0.009)

    plain = pd.DataFrame({"age": [65], "sex": "m", "amount": 12_000})
    for text in [
        "Amounts in thousands\nage,sex,amount\n65,m,12",
        "age,sex,amount\n(years),-,(£'000)\n65,m,12",
        "id,age,sex,Amount (£000)\n1,65,m,12\nAverage,65,m,12",
    ]:
        assert bl.read_book(saved(text)) == bl.read_book(plain)
    base = saved("Rates per 1,000\nage,mx male,mx female\n65,0.5,0.25")
    expected = {"male": {65: 0.0005}, "female": {65: 0.00025}}
    assert bl.read_book(plain, base_table=base).base_table == expected
