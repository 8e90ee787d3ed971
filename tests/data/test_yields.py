import numpy as np
import pandas as pd
import pytest

import bayeslong as bl

EXPECTED = [[-0.0031, 0.0017], [np.nan, np.nan], [-0.0002, 0.0118]]
LAYOUTS = {
    "treasury": 'Date,"5 YR","10 YR"\n03/31/2015,-0.02,1.18\n03/30/2015,0.1,1.2\n'
    "01/30/2015,-0.31,0.17\n01/02/2015,0.31,N/A\n",
    "fred": "observation_date,DFII5,DFII10\n2015-01-30,-0.31,0.17\n2015-01-31,.,.\n"
    "2015-03-31,-0.02,1.18\n",
    "decimals": "date,y5,y10\n2015-01-30,-0.0031,0.0017\n2015-03-31,-0.0002,0.0118\n",
    "signs": "date,60 Mo,10y\n1/30/15,-0.31%,0.17%\n3/31/15,-0.02%,1.18%\n",
    "european": "Date;5 (%);10 (%)\n30.01.2015;-0,31;0,17\n31.03.2015;-0,02;1,18\n",
    "spreadsheet": "date,5,10\n42034,-0.31,0.17\n42094,-0.02,1.18\n",
    "units": "date,60 (months),10 (bp)\n2015-01-30,-0.31,17\n2015-03-31,-0.02,118\n",
    "monthly": "month,10,5\n2015-01,0.17,-0.31\n2015-03,1.18,-0.02\n",
}


def written(folder, text, name="yields.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_month_ends(layout, tmp_path):
    table = bl.read_yields(written(tmp_path, LAYOUTS[layout])).table
    assert (list(table.index), list(table.columns)) == (["2015-01", "2015-02", "2015-03"], [5, 10])
    np.testing.assert_allclose(table, EXPECTED)


def test_files_of_single_series_are_joined_and_share_their_units(tmp_path):
    files = [
        written(tmp_path, "DATE,DFII5\n2015-01-30,-0.01\n2015-03-31,-0.02\n", "five.csv"),
        written(tmp_path, "DATE,DFII10\n2015-01-30,0.17\n2015-03-31,1.18\n", "ten.csv"),
    ]
    np.testing.assert_allclose(bl.read_yields(files).table.iloc[-1], EXPECTED[-1])


def test_dates_and_maturities_are_selected_and_a_frame_is_read_like_a_file():
    days = pd.bdate_range("2014-11-03", "2015-04-10")
    frame = pd.DataFrame({"3 Mo": 1.0, "5 Yr": days.day, "7 Yr": 2.0}, index=days)
    yields = bl.read_yields(frame, dates=("2015-01", "2015-03"), maturities=[0.25, 5])
    np.testing.assert_allclose(yields.table, [[0.01, 0.3], [0.01, 0.27], [0.01, 0.31]])
    assert yields.last_day == "2015-03-31"


def test_yields_near_zero_in_percent_are_doubted_and_can_be_declared(tmp_path):
    path = written(tmp_path, "date,y5\n2016-01-29,0.05\n2016-02-29,0.2\n")
    with pytest.warns(bl.BayeslongWarning, match="taken for decimals"):
        bl.read_yields(path)
    np.testing.assert_allclose(bl.read_yields(path, units="percent").table[5], [0.0005, 0.002])


def test_a_column_that_is_not_read_is_named(tmp_path):
    with pytest.warns(bl.BayeslongWarning, match="not read: LT Real"):
        bl.read_yields(written(tmp_path, "date,y5,LT Real\n2016-01-29,1.5,2\n"))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2015-01-30,1.1\n2015-02-30,1.2", "line 3: date '2015-02-30' is not a date"),
        ("2015-01-30,1.1\n2015-02-27,high", "line 3: in column 'y5', 'high' is not a number"),
        ("2015-01-30,1.1\n2015-01-30,1.2", "two 5-year yields for 2015-01-30"),
        ("01/02/2015,1.1\n01/03/2015,1.2", "the day or the month first"),
        ("2015-01-30,1.1\n2015-02-27,-999", "reads as -999%"),
        ("2015-01-30,.", "every yield is missing"),
    ],
)
def test_bad_files_are_refused_with_the_place(rows, message, tmp_path):
    with pytest.raises(bl.InputError, match=message):
        bl.read_yields(written(tmp_path, f"date,y5\n{rows}\n"))


def test_a_yield_that_is_not_of_the_months_last_day_is_not_left_out_in_silence(tmp_path):
    (tmp_path / "daily.csv").write_text("date,5\n2015-01-30,1.2\n2015-02-27,1.5\n")
    (tmp_path / "monthly.csv").write_text("date,10\n2015-01-01,1.9\n2015-02-27,2.0\n")
    with pytest.warns(bl.BayeslongWarning, match="10-year yield is left out of 1 of 2 months"):
        yields = bl.read_yields([tmp_path / "daily.csv", tmp_path / "monthly.csv"])
    assert yields.table[10].isna().tolist() == [True, False]

    (tmp_path / "monthly.csv").write_text("date,10\n2015-01-01,1.9\n2015-02-01,2.0\n")
    with pytest.warns(bl.BayeslongWarning, match="10-year yield is left out of 2 of 2 months"):
        yields = bl.read_yields([tmp_path / "daily.csv", tmp_path / "monthly.csv"])
    assert list(yields.table) == [5]


def test_a_column_that_lost_its_heading_is_not_left_out_in_silence(tmp_path):
    (tmp_path / "yields.csv").write_text(",date,,10\n0,2015-01-30,1.2,1.9\n1,2015-02-27,1.5,2.0\n")
    with pytest.warns(bl.BayeslongWarning, match=r"not read: column 3 \(no heading\)\.$"):
        assert list(bl.read_yields(tmp_path / "yields.csv").table) == [10]
