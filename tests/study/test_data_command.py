from importlib import resources

import pytest

from bayeslong.cli import TEMPLATES
from tests.study.command import command

ROWS = "year,age,deaths,exposure\n2000,80,10,100\n2000,81,12,90\n2001,80,9,110\n"


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(files, *options):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        result = command("data", *files, *options)
        return result.exit_code, " ".join(result.stdout.split()), result.stderr

    return run


def test_it_shows_layout_ranges_totals_and_missing_cells(data):
    code, shown, warned = data({"a.csv": "A title\n" + ROWS})
    assert (code, warned) == (0, "")
    assert "split at commas; header in line 2; 3 rows layout long" in shown
    assert "ages 80-81 years 2000-2001 deaths 31 in all exposure 300 in all" in shown
    assert "missing 1 of 4; ages 81; years 2001" in shown


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("year,age,m\n2000,80,85.2\n", "per thousand"),
        ("year,age,m\n2000,30,0.9\n", "per thousand"),
        (ROWS.replace("deaths,exposure", "exposure,deaths"), "swapped"),
        (ROWS + "2001,81,3,0\n", "deaths but no exposure"),
        (ROWS + "2001,80,9,110\n", "Duplicated rows"),
        (ROWS.replace(",81,", ",81+,"), "open age group 81+"),
        (ROWS.replace("2001", "2003"), "gap in the years: 2001-2002"),
    ],
)
def test_it_warns_of_the_implausible(data, text, warning):
    code, _, warned = data({"a.csv": text})
    assert (code, warning in warned) == (0, True)


def test_two_halves_pair_in_either_order_and_one_is_shown_alone(data):
    deaths, sizes = (
        "Deaths\nage,2000,2001\n80,10,9\n",
        "year,age,exposure\n2000,80,100\n2001,80,120\n",
    )
    for files in [{"a": deaths, "b": sizes}, {"b": sizes, "a": deaths}]:
        assert "rates 0.075 to 0.1 a year" in data(files)[1]
    _, shown, warned = data({"a": deaths})
    assert ("deaths 19 in all" in shown, "cannot be fitted alone" in warned) == (True, True)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (
            "Date,5 YR,10 YR\n2015-03-31,1.5,\n2015-04-30,1,2\n",
            "yields 1.00% to 2.00% missing 1 of 4",
        ),
        ("term;rate\n6M;1,5%\n10;2%\n", "2, from 0.5 to 10 years rates 1.500% to 2.000%"),
        ("age,price\n64,22.5\n65,21\n", "price 2, from 21 to 22.5"),
        (
            "age,sex,lives,pension\n65,F,10,500\n",
            "10 female lives aged 65-65, with amounts of 5,000",
        ),
        ("age,mx\n65,0.01\n66,0.02\n", "ages 65-66; 0.01 to 0.02 a year"),
    ],
)
def test_it_tells_the_other_kinds_of_table(data, text, line):
    assert line in data({"a.csv": text})[1]


def test_options_and_a_study_select_as_a_run_does(data, denmark):
    total = f"deaths {int(denmark.table['deaths'].sum()):,} in all"
    text = (resources.files("bayeslong.data") / "bundle/denmark.csv").read_text()
    options = "--sex", "M", "--ages", "60-89", "--columns", "age=Alder"
    assert total in data({"a.csv": text.replace("age", "Alder")}, *options)[1]
    assert total in data({"a.toml": TEMPLATES["demo"].read_text()})[1]


def test_a_bad_file_does_not_hide_the_others(data):
    code, shown, warned = data({"a": ROWS, "b": "", "c": ROWS.replace(",10,", ",11,")})
    assert (code, "32 in all" in shown, warned) == (2, True, "Error: b: the file is empty\n")
