"""Made-up files in the shapes that the HMD and the statistics offices publish."""

import numpy as np
import pytest

import bayeslong as bl
from tests.data.writers import archive, workbook

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error::bayeslong.BayeslongWarning")


def hmd(product, rows, header="Year Age Female Male Total", release="01 Jan 2020"):
    title = f"Utopia, {product}, \tLast modified: {release};  Methods Protocol: v6 (2017)"
    lines = ("".join(f"{cell:>12}" for cell in line.split()) for line in [header, *rows])
    return "\n".join([title, "", *lines, ""])


def men(product, figures, **options):
    return hmd(product, [f"{at} 7.00 {x} 9.00" for at, x in figures.items()], **options)


DEATHS = men("Deaths (period 1x1)", {"1924 80": 10, "1924 81": 11, "1925 80": 12, "1925 81": 13})
EXPOSURES = DEATHS.replace("Deaths", "Exposure to risk").replace("          1", "         10")


def pair(folder, deaths, exposures, **options):
    for name, text in {"a.txt": deaths, "b.txt": exposures}.items():
        (folder / name).write_text(text)
    return bl.read_experience(deaths=folder / "a.txt", exposures=folder / "b.txt", **options)


def test_a_population_on_1_january_is_averaged_within_its_territory(tmp_path):
    sizes = {"1924": 100, "1925-": 120, "1925+": 200, "1926": 220}
    counts = {f"{year} {age}": size + age - 80 for year, size in sizes.items() for age in (80, 81)}
    experience = pair(tmp_path, DEATHS, men("Population size (1-year)", counts), sex="male")
    np.testing.assert_array_equal(experience.table["exposure"], [[110, 210], [111, 211]])
    assert "mean of the population on 1 January" in " ".join(experience.conversions)


def test_abridged_ages_become_equal_bands(tmp_path):
    ages = ["0", "1-4", "5-9", "10-14", "15+"]
    deaths, exposures = (
        men(f"{product} (period 5x1)", {f"2000 {age}": x for age, x in zip(ages, xs, strict=True)})
        for product, xs in [("Deaths", [5, 1, 2, 3, 90]), ("Exposure to risk", [1000] * 5)]
    )
    experience = pair(tmp_path, deaths, exposures, sex="male")
    assert (experience.band, experience.open_age) == (5, 15)
    np.testing.assert_allclose(experience.table["m"][:, 0], [0.003, 0.002, 0.003, 0.09])


def test_cohort_rates_move_to_their_calendar_years(tmp_path):
    rates = {"1900 80": 0.1, "1900 81": 0.11, "1901 80": 0.09, "1901 81": "."}
    (tmp_path / "a").write_text(men("Death rates (cohort 1x1)", rates))
    experience = bl.read_experience(tmp_path / "a", sex="male")
    assert experience.years.tolist() == [1980, 1981]
    np.testing.assert_array_equal(experience.table["m"], [[0.1, 0.09], [NAN, 0.11]])


def test_a_life_tables_dx_and_ex_are_not_deaths_and_exposure(tmp_path):
    rows = ["2000 80 0.1 0.095 0.5 5000 475 4762 30000 6.0"]
    text = hmd("Life tables (period 1x1), Males", rows, "Year Age mx qx ax lx dx Lx Tx ex")
    (tmp_path / "a").write_text(text)
    experience = bl.read_experience(tmp_path / "a")
    assert (experience.table["m"].item(), experience.sex, experience.has_counts) == (0.1, "male", 0)
    with pytest.raises(bl.InputError, match="it holds male; there is no 'female'"):
        bl.read_experience(tmp_path / "a", sex="female")


def test_other_releases_are_noted_and_other_countries_refused(tmp_path):
    with pytest.warns(bl.BayeslongWarning, match="The releases differ"):
        pair(tmp_path, DEATHS, EXPOSURES.replace("Jan 2020", "Feb 2017"), sex="male")
    with pytest.raises(bl.InputError, match="for Utopia, but the exposures for Erewhon"):
        pair(tmp_path, DEATHS, EXPOSURES.replace("Utopia", "Erewhon"), sex="male")


@pytest.mark.parametrize(
    ("name", "member"),
    [("UTO.zip", "UTO/STATS/{}_1x1.txt"), ("hmd_statistics.zip", "{0}/{0}_1x1/UTO.{0}_1x1.txt")],
)
def test_zip_downloads_are_read_unopened(tmp_path, name, member):
    texts = {
        "Deaths": DEATHS,
        "Exposures": EXPOSURES,
        "Mx": DEATHS.replace("Deaths", "Death rates"),
    }
    path = archive(tmp_path / name, {member.format(key): text for key, text in texts.items()})
    for places in [{"source": path}, *({"hmd": "UTO", "hmd_dir": x} for x in (path, tmp_path))]:
        table = bl.read_experience(**places, sex="male").table
        np.testing.assert_array_equal(table["exposure"], [[100, 102], [101, 103]])
        np.testing.assert_array_equal(table["deaths"], [[10, 12], [11, 13]])


def test_cdc_wonder(tmp_path):
    (tmp_path / "a").write_text(
        '"Notes"\t"Single-Year Ages"\t"Single-Year Ages Code"\t"Gender"\t"Year"\t"Year Code"\t'
        "Deaths\tPopulation\tCrude Rate\n"
        '\t"< 1 year"\t"0"\t"Male"\t"2001"\t"2001"\t70\t10000\t700.0\n'
        '\t"1 year"\t"1"\t"Male"\t"2001"\t"2001"\t10\t9000\tUnreliable\n'
        '\t"2+ years"\t"2+"\t"Male"\t"2001"\t"2001"\t900\tNot Applicable\tNot Applicable\n'
        '"Total"\t\t\t"Male"\t"2001"\t"2001"\t980\t19000\t5.0\n'
        '"---"\n"Dataset: Made up, 1999-2020"\n"1. Populations are July 1 estimates."\n'
    )
    experience = bl.read_experience(tmp_path / "a")
    np.testing.assert_array_equal(experience.table["exposure"][:, 0], [10000, 9000, NAN])
    assert (experience.table["deaths"].sum(), experience.open_age) == (980, 2)


def eurostat(path, title, rows):
    top = [["Data extracted on 01/02/2024"], ["Dataset: ", title], [], ["Sex", None, "Total"], []]
    header = ["AGE (Labels)", "GEO (Labels)", "2019", "2020", "2021"]
    ages = ["Total", "Less than 1 year", "1 year", "Open-ended age class", "Unknown"]
    body = [[age, "Utopia", *row] for age, row in zip(ages, rows, strict=True)]
    sheet = [*top, header, *body, [], ["Special value"], [":", "not available"]]
    return workbook(path, {"Summary": [["Contents"], [title]], "Sheet 1": sheet})


def test_eurostat(tmp_path):
    deaths = [[":", 60, 60], [":", 4, 5], [":", 1, 2], [":", 54, 53], [":", 1, 0]]
    sizes = [[9000] * 3, [1000, 1100, 1300], [900, 1000, 1100], [7100, 6900, 6600], [0] * 3]
    experience = bl.read_experience(
        deaths=eurostat(tmp_path / "a", "Deaths by age and sex", deaths),
        exposures=eurostat(tmp_path / "b", "Population on 1 January by age and sex", sizes),
    )
    assert (experience.years.tolist(), experience.open_age) == ([2020], 2)
    np.testing.assert_allclose(experience.table["m"][:, 0], [4 / 1200, 1 / 1050, 54 / 6750])
    assert "Left out, as of unknown age: deaths of 1." in experience.conversions


def test_a_workbook_of_many_populations_needs_its_sheets_named(tmp_path):
    def sheet(x):
        return [
            [None, " "],
            ["age", 1961, 1962],
            [104, x, x],
            ["105+", x, 0],
            [],
            ["Total", 2 * x, x],
        ]

    sizes = {"UK male deaths": 5, "UK male pop": 9, "EW male deaths": 4, "EW male pops": 8}
    path = workbook(tmp_path / "a", {name: sheet(x) for name, x in sizes.items()})
    with pytest.raises(bl.InputError, match="set 'sheet' to one of 'UK male deaths'"):
        bl.read_experience(path)
    sheets = ["EW male deaths", "EW male pops"]
    with pytest.warns(bl.BayeslongWarning, match="taken to be at mid-year"):
        bl.read_experience(path, sheet=sheets)
    experience = bl.read_experience(path, sheet=sheets, exposure_type="central")
    np.testing.assert_array_equal(experience.table["m"], [[0.5, 0.5], [0.5, NAN]])


@pytest.mark.parametrize(
    ("text", "message", "options", "rate"),
    [
        ("year;age;deaths;exposure\n2000;80;100;1.250\n", "decimal", {"decimal": ","}, 0.08),
        ("age,2000\n80,0.08\n", "quantity", {"quantity": "m"}, 0.08),
        ("year,age,m\n2000,80,80\n", "per", {"per": 1000}, 0.08),
        (
            "Jahr,Alter,m\n2000,80,0.08\n",
            "columns",
            {"columns": {"year": "Jahr", "age": "Alter"}},
            0.08,
        ),
        (
            "land,year,age,m\nA,2000,80,0.07\nB,2000,80,0.08\nA,2001,80,0.07\nB,2001,80,0.06\n",
            "where",
            {"where": {"land": "B"}},
            0.08,
        ),
        ("year,age,m\n2000,80,0.08\n2000,85,0.1\n2000,90,0.2\n", "band", {"band": 5}, 0.08),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, text, message, options, rate):
    (tmp_path / "a").write_text(text)
    with pytest.raises(bl.InputError, match=f"'{message}'"):
        bl.read_experience(tmp_path / "a")
    assert bl.read_experience(tmp_path / "a", **options).table["m"][0, 0] == pytest.approx(rate)


def test_blank_deaths_are_not_silently_left_out(tmp_path):
    (tmp_path / "a").write_text("year,age,deaths,exposure\n2000,80,,9\n2000,81,1,10\n")
    with pytest.warns(bl.BayeslongWarning, match="'missing_deaths'"):
        bl.read_experience(tmp_path / "a")
    assert bl.read_experience(tmp_path / "a", missing_deaths="zero").table["m"][0, 0] == 0


def test_formulas_without_results_are_not_taken_for_empty_cells(tmp_path):
    rows = [["year", "age", "deaths", "exposure"], [2000, 80, "=1+1", 20]]
    with pytest.raises(bl.InputError, match="not calculated"):
        bl.read_experience(workbook(tmp_path / "a", {"a": rows}))
