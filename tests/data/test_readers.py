from importlib import resources

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl

HEADER = "year,age,sex,deaths,exposure\n"
ROWS = "2000,60,male,10,1000.5\n2000,61,male,0,900\n2001,60,male,12.5,1100\n2001,61,male,9,950\n"
HMD = """Utopia, Total Population, {title} (period 1x1), \tLast modified: 01 Jan 2020

  Year          Age             Female            Male           Total
  2000          109             {0}            {1}           9.00
  2000          110+            1.00            0.00           1.00
  2001          109             2.00            .           .
  2001          110+            1.00            {2}           1.00
"""


def read(tmp_path, text, **options):
    (tmp_path / "data.csv").write_text(text, encoding="utf-8")
    return bl.read_experience(tmp_path / "data.csv", **options)


@pytest.fixture
def hmd(tmp_path):
    (tmp_path / "UTO").mkdir()
    (tmp_path / "UTO/Deaths_1x1.txt").write_text(HMD.format(1, 3.5, 0.5, title="Deaths"))
    (tmp_path / "UTO/Exposures_1x1.txt").write_text(HMD.format(4, 7, 2, title="Exposure to risk"))
    return tmp_path


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS,
        "Deaths by year and age\n\n" + HEADER.upper() + ROWS + "\n",
        (HEADER + ROWS).replace(",", ";").replace(".", ","),
        (HEADER + ROWS).replace(",", "\t").replace("male", "M"),
        HEADER + ",years,,count,years\n" + ROWS + "Source: us\n",
        HEADER + ROWS.replace("male", "M."),
        HEADER + "# provisional\n" + ROWS.replace("900", "\uff19\uff10\uff10"),
        HEADER + "".join(reversed(ROWS.splitlines(keepends=True))),
    ],
)
def test_ordinary_spellings_of_a_table_read_alike(tmp_path, text):
    table = read(tmp_path, text, sex="male").table
    np.testing.assert_array_equal(table["deaths"], [[10, 12.5], [0, 9]])
    np.testing.assert_array_equal(table["exposure"], [[1000.5, 1100], [900, 950]])


def test_probabilities_become_central_rates(tmp_path):
    experience = read(tmp_path, "year,age,q\n2000,105,0.5\n2000,106,1\n")
    np.testing.assert_allclose(experience.table["m"], [[np.log(2)], [np.nan]])
    assert not experience.has_counts


def test_absent_rows_and_zero_exposure_are_missing_rates(tmp_path):
    text = HEADER + "2000,60,male,0,0\n2002,60,male,1,10\n"
    np.testing.assert_array_equal(read(tmp_path, text).table["m"], [[np.nan, np.nan, 0.1]])


def test_hmd_files_give_the_open_age_and_missing_cells(hmd):
    experience = bl.read_experience(hmd="UTO", hmd_dir=hmd, sex="male")
    np.testing.assert_array_equal(experience.table["m"], [[0.5, np.nan], [np.nan, 0.25]])
    assert (experience.open_age, experience.label) == (110, "Utopia, male")


def test_the_bulk_download_is_found_through_the_environment(hmd, monkeypatch):
    for path in (hmd / "UTO").iterdir():
        path.rename(hmd / f"UTO.{path.name}")
    monkeypatch.setenv("BAYESLONG_HMD", str(hmd))
    assert bl.read_experience(hmd="UTO", sex="female").table["m"][0, 0] == 0.25


def test_swapped_hmd_files_are_refused(hmd):
    files = {"deaths": hmd / "UTO/Exposures_1x1.txt", "exposures": hmd / "UTO/Deaths_1x1.txt"}
    with pytest.raises(bl.InputError, match="holds exposure, not deaths"):
        bl.read_experience(**files, sex="male")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "the file is empty"),
        (HEADER + ROWS.replace("12.5", "many"), {}, "line 4: deaths 'many' is not a number"),
        (HEADER + ROWS.replace("12.5", "-1"), {}, "line 4: deaths '-1' is negative"),
        (HEADER + ROWS + "2000,60,male,11,5\n", {}, "line 6: age 60 in 2000 appears a second"),
        (HEADER + ROWS + "2000,60,female,1,5\n", {}, "holds female, male; set 'sex'"),
        (HEADER + ROWS, {"ages": (60, 70)}, "ages 60-70 reach outside the data"),
        (HEADER + ROWS, {"ages": (61, 60)}, "61 is above 60"),
        (HEADER + "#REF!,59,male,1,9\n" + ROWS, {}, "line 2: year '#REF!' is not a single"),
        ("year,age,m\n2000,60,12.0\n", {}, "per thousand"),
        ("year,age,deaths\n2000,60,12\n", {}, "need deaths and exposure"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, options, message):
    with pytest.raises(bl.InputError, match=message):
        read(tmp_path, text, **options)


def test_denmark_has_the_totals_of_its_file_and_reads_alike_as_a_frame():
    frame = pd.read_csv(
        resources.files("bayeslong.data") / "bundle/denmark.csv", dtype={"age": str}
    )
    experience = bl.load_dataset("denmark", sex="female")
    assert experience.table["deaths"].sum() == frame.query("sex == 'female'")["deaths"].sum()
    assert experience.digest() == bl.read_experience(frame, sex="female").digest()
    assert "Statistics Denmark" in experience.credit


def test_usa_ssa_has_rates_alone():
    experience = bl.load_dataset("usa_ssa", sex="male", ages=(50, 100))
    assert (experience.has_counts, *experience.years[[0, -1]]) == (False, 1900, 2007)


def test_an_unknown_header_is_named_and_the_title_above_it_is_not(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Acme scheme,,,\nScheme Year,Age,Deaths,Exposure\n2001,60,1,99\n"
    )
    with pytest.raises(bl.InputError, match=r"closest is 'Scheme Year,Age.* known: '?Scheme Year"):
        bl.read_experience(tmp_path / "a.csv")
