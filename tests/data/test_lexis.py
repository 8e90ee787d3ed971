"""Tables whose rows are parts of an age and a year: Lexis triangles, causes and regions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests.data.test_publishers import hmd, pair

pytestmark = pytest.mark.filterwarnings("error::bayeslong.BayeslongWarning")

SAMPLE = Path(__file__).with_name("lexis_triangles.txt")
COLUMNS = ["year", "age", "triangle", "deaths", "exposure"]
ROWS = [
    [2000, 70, "L", 10, 500],
    [2000, 70, "U", 10, 520],
    [2000, 71, "L", 12, 480],
    [2000, 71, "U", 15, 490],
]


def frame(rows=ROWS):
    return pd.DataFrame(rows, columns=COLUMNS)


def sample():
    return pd.read_csv(SAMPLE, skipinitialspace=True)


@pytest.mark.parametrize("without", [None, "Triangle", "Cohort"])
def test_deaths_are_summed_and_a_repeated_population_is_not(without):
    source = sample().drop(columns=without) if without else SAMPLE
    experience = bl.read_experience(source, exposure_type="central")
    assert (experience.table["deaths"] == 203).all()
    assert experience.table["deaths"].sum() == 6090
    assert experience.table["exposure"].sum() == 607_500
    assert "summed for deaths" in " ".join(experience.conversions)


def test_numpys_exponents_are_ages_years_and_triangles(tmp_path):
    table = sample().drop(columns="Cohort")
    np.savetxt(tmp_path / "a", table, delimiter=",", header=",".join(table))
    assert bl.read_experience(tmp_path / "a", exposure_type="central").table["deaths"].sum() == 6090


def test_keeping_one_triangle_is_refused():
    with pytest.raises(bl.InputError, match="only one of the two Lexis triangles"):
        bl.read_experience(SAMPLE, exposure_type="central", where={"Triangle": 1})


def test_exposures_are_summed_too():
    table = bl.read_experience(frame()).table
    np.testing.assert_array_equal(table["deaths"][:, 0], [20, 27])
    np.testing.assert_array_equal(table["exposure"][:, 0], [1020, 970])


def test_an_exposure_that_both_triangles_repeat_is_doubted():
    table = frame().assign(exposure=1000)
    with pytest.warns(bl.BayeslongWarning, match="name that column 'population'"):
        bl.read_experience(table)
    advised = {"columns": {"population": "exposure"}, "exposure_type": "central"}
    assert (bl.read_experience(table, **advised).table["exposure"] == 1000).all()


@pytest.mark.parametrize("by_triangle", [True, False])
def test_the_hmds_triangles_are_told_by_their_cohorts(tmp_path, by_triangle):
    header, cells = (
        "Year Age Cohort Female Male Total",
        ["2000 109 1891", "2000 109 1890", "2000 110+ ."],
    )

    def text(product, figures):
        rows = [f"{cell} 7 {x} 9" for cell, x in zip(cells, figures, strict=True)]
        return hmd(f"{product} (Lexis triangle)", rows, header)

    exposures = hmd("Exposure to risk (period 1x1)", ["2000 109 7 11 9", "2000 110+ 7 4 9"])
    if by_triangle:
        exposures = text("Exposure to risk", [5, 6, 4])
    experience = pair(tmp_path, text("Deaths", [3, 3, 2]), exposures, sex="male")
    np.testing.assert_array_equal(experience.table["m"][:, 0], [6 / 11, 2 / 4])
    assert experience.open_age == 110


def test_the_sexes_are_summed_by_triangle():
    both = pd.concat([frame().assign(sex="f"), frame().assign(sex="m", deaths=1)])
    np.testing.assert_array_equal(
        bl.read_experience(both, sex="total").table["deaths"], [[22], [29]]
    )


def test_a_cell_that_lacks_a_triangle_is_missing():
    with pytest.warns(bl.BayeslongWarning, match="only one of their two .*ages 71; years 2000"):
        table = bl.read_experience(frame(ROWS[:3])).table
    np.testing.assert_array_equal(table["deaths"][:, 0], [20, np.nan])


def test_an_absent_triangle_has_no_deaths_if_the_user_says_so():
    exposures = pd.DataFrame({"year": 2000, "age": [70, 71], "exposure": 1000})
    deaths = frame(ROWS[:3]).drop(columns="exposure")
    table = bl.read_experience(deaths=deaths, exposures=exposures, missing_deaths="zero").table
    np.testing.assert_array_equal(table["deaths"][:, 0], [20, 12])


def test_a_row_for_the_whole_square_is_not_added_to_its_triangles():
    rows = [*ROWS, [2000, 70, "Total", 20, 1020], [2000, 72, "RR", 30, 900]]
    np.testing.assert_array_equal(
        bl.read_experience(frame(rows)).table["deaths"][:, 0], [20, 27, 30]
    )


def test_rates_are_not_summed():
    rates = frame()[COLUMNS[:3]].assign(m=[0.02, 0.021, 0.022, 0.023])
    with pytest.raises(bl.InputError, match="rates cannot be summed"):
        bl.read_experience(rates)
    with pytest.warns(bl.BayeslongWarning, match="rates are of one Lexis triangle"):
        bl.read_experience(rates, where={"triangle": "L"})


def test_a_bad_triangle_or_cohort_is_named():
    with pytest.raises(bl.InputError, match="triangle 'VV' is not a Lexis triangle"):
        bl.read_experience(frame().replace({"U": "VV"}))
    table = sample()
    table.loc[3, "Cohort"] = 1964
    with pytest.raises(bl.InputError, match="cohort '1964' is not the year less the age"):
        bl.read_experience(table)


def test_a_cohort_column_alone_makes_no_triangles():
    table = sample().query("Triangle == 1").drop(columns="Triangle")
    assert (bl.read_experience(table, exposure_type="central").table["deaths"] == 101).all()


def test_those_who_enter_the_triangles_give_the_years_that_they_live():
    rng = np.random.default_rng(0)
    born = np.linspace(1918, 1923, 500_000, endpoint=False)
    died = born + 80 + rng.exponential(1 / 0.15, len(born))
    rows, lived = [], {}
    for year in (2001, 2002):
        for age in (80, 81, 82):
            start, end = np.maximum(born + age, year), np.minimum(born + age + 1, year + 1)
            lived[age, year] = (np.minimum(end, died) - start).clip(min=0).sum()
            for triangle in (1, 2):
                enter = (born // 1 == year - age + 1 - triangle) & (died > start)
                rows.append([year, age, triangle, (enter & (died < end)).sum(), enter.sum()])
    table = pd.DataFrame(rows, columns=[*COLUMNS[:4], "population"])
    exposure = bl.read_experience(table).table["exposure"].to_series()
    assert exposure.to_dict() == pytest.approx(lived, rel=0.003)


def test_other_head_counts_need_an_option():
    table = pd.concat([frame(), frame().assign(year=2001)]).rename(columns={"exposure": "pop"})
    with pytest.raises(bl.InputError, match="counts of the living cannot be summed"):
        bl.read_experience(table, exposure_type="central")
    for advised, exposure in [
        ({"exposure_type": "january"}, 520),
        ({"columns": {"exposure": "pop"}}, 1020),
    ]:
        assert bl.read_experience(table, **advised).table["exposure"][0, 0] == exposure


def causes(deaths):
    rows = [[2000, age, cause, x, 1000 - age] for age in (70, 71) for cause, x in deaths.items()]
    return pd.DataFrame(rows, columns=["year", "age", "cause", "deaths", "exposure"])


def test_one_cause_is_never_advised_and_is_doubted_if_chosen():
    table = causes({"cancer": 8, "other": 12})
    with pytest.raises(bl.InputError, match="add the parts up") as caught:
        bl.read_experience(table)
    assert "'where'" not in str(caught.value)
    with pytest.warns(bl.BayeslongWarning, match="cause = 'cancer'.*understate mortality"):
        bl.read_experience(table, where={"cause": "cancer"})


def test_the_total_is_advised_if_there_is_one():
    table = causes({"cancer": 8, "other": 12, "All causes": 20})
    with pytest.raises(bl.InputError, match="'All causes' is the total"):
        bl.read_experience(table)
    assert (bl.read_experience(table, where={"cause": "All causes"}).table["deaths"] == 20).all()


def test_regions_with_their_own_exposure_may_be_chosen():
    table = frame().rename(columns={"triangle": "region"})
    with pytest.raises(bl.InputError, match=r"parts of a whole.*its own exposure, keep one"):
        bl.read_experience(table)
    assert bl.read_experience(table, where={"region": "U"}).table["deaths"].sum() == 25


def test_an_empty_column_is_named():
    with pytest.raises(bl.InputError, match="no figure for deaths"):
        bl.read_experience(frame().assign(deaths=np.nan))
