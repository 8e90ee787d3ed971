"""A folder in which downloads from the HMD have gathered over the years."""

import os

import pytest

import bayeslong as bl
from tests.data.test_publishers import men
from tests.data.writers import archive

pytestmark = pytest.mark.filterwarnings("error::bayeslong.BayeslongWarning")

BULK, COUNTRY = "{1}/{0}_1x1/UTO.{0}_1x1.txt", "UTO/STATS/{0}_1x1.txt"
# As text, the older date sorts last.
OLD, NEW = "30 Sep 2020", "02 Apr 2024"


def download(pattern, release, deaths, products=("Deaths", "Exposures")):
    """Return a download's files by name. The exposure is 100 times the deaths."""
    texts = {
        "Deaths": men("Deaths (period 1x1)", {"2000 60": deaths}, release=release),
        "Exposures": men(
            "Exposure to risk (period 1x1)", {"2000 60": 100 * deaths}, release=release
        ),
    }
    return {pattern.format(name, name.lower()): texts[name] for name in products}


def save(path, files):
    if path.suffix == ".zip":
        archive(path, files)
        return
    for name, text in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(text)


def read(folder):
    table = bl.read_experience(hmd="UTO", hmd_dir=folder, sex="male").table
    return table["deaths"].item(), table["exposure"].item()


@pytest.mark.parametrize(
    ("older", "newer", "pattern"),
    [
        ("hmd_statistics_20201001.zip", "hmd_statistics_20240403.zip", BULK),
        ("UTO.zip", "UTO (1).zip", "STATS/{0}_1x1.txt"),
        ("UTO (1).zip", "UTO.zip", COUNTRY),
        (".", "UTO.zip", COUNTRY),
        ("UTO.zip", "UTO (1)", COUNTRY),
        ("hmd_statistics_20201001", "hmd_statistics_20240403", BULK),
    ],
)
def test_the_newest_download_is_read_and_named(tmp_path, older, newer, pattern):
    save(tmp_path / newer, download(pattern, NEW, 24))
    save(tmp_path / older, download(pattern, OLD, 20))
    with pytest.warns(bl.BayeslongWarning, match="2024-04-02.*the newest, and not") as caught:
        assert read(tmp_path) == (24, 2400)
    assert [f"Read {newer}" in str(each.message) for each in caught] == [True]
    if older != ".":
        assert read(tmp_path / older) == (20, 2000)


@pytest.mark.parametrize("release", [OLD, "unknown"])
@pytest.mark.parametrize(
    ("older", "newer"),
    [("hmd_20201001.zip", "hmd_20240403.zip"), ("UTO (9).zip", "UTO (10).zip")],
)
def test_names_decide_if_titles_do_not(tmp_path, older, newer, release):
    save(tmp_path / older, download(COUNTRY, release, 20))
    save(tmp_path / newer, download(COUNTRY, release, 24))
    os.utime(tmp_path / newer, (1e9, 1e9))
    with pytest.warns(bl.BayeslongWarning, match="titles do not settle it"):
        assert read(tmp_path) == (24, 2400)


def test_a_users_edit_of_the_same_release_is_kept(tmp_path):
    save(tmp_path, download(COUNTRY, NEW, 25))
    save(tmp_path / "hmd_20240403.zip", download(COUNTRY, NEW, 24))
    with pytest.warns(bl.BayeslongWarning, match="and not hmd_20240403.zip"):
        assert read(tmp_path) == (25, 2500)


def test_deaths_and_exposures_are_of_one_release(tmp_path):
    save(tmp_path / "deaths.zip", download(BULK, OLD, 20, ["Deaths"]))
    save(tmp_path / "exposures.zip", download(BULK, OLD, 20, ["Exposures"]))
    save(tmp_path / "deaths (1).zip", download(BULK, NEW, 24, ["Deaths"]))
    with pytest.warns(bl.BayeslongWarning, match=r"has both .* not deaths \(1\).zip"):
        assert read(tmp_path) == (20, 2000)
    save(tmp_path / "exposures (1).zip", download(BULK, NEW, 24, ["Exposures"]))
    with pytest.warns(bl.BayeslongWarning, match="the newest, and not"):
        assert read(tmp_path) == (24, 2400)


def test_a_browsers_copies_of_the_text_files_count(tmp_path):
    save(tmp_path, download("UTO/{0}_1x1.txt", OLD, 20) | download("UTO/{0}_1x1 (1).txt", NEW, 24))
    with pytest.warns(bl.BayeslongWarning, match="the newest"):
        assert read(tmp_path) == (24, 2400)


@pytest.mark.parametrize(
    ("folder", "pattern"),
    [
        ("hmd_statistics_20240403", BULK),
        ("hmd_statistics_20240403/hmd_statistics_20240403", BULK),
        ("hmd_countries_20240403", COUNTRY),
        ("UTO", COUNTRY),
        ("UTO 2", "STATS/{0}_1x1.txt"),
    ],
)
def test_a_zip_is_found_unpacked_into_a_folder_of_its_own_name(tmp_path, folder, pattern):
    save(tmp_path / folder, download(pattern, NEW, 24))
    save(tmp_path / "UTO_NP", download("STATS/{0}_1x1.txt", "01 Jan 2025", 99))
    assert read(tmp_path) == (24, 2400)
    save(tmp_path / "UTO.zip", download(COUNTRY, NEW, 24))
    assert read(tmp_path) == (24, 2400)


def test_a_damaged_zip_is_named_and_stops_nothing_else(tmp_path):
    (tmp_path / "a.zip").write_bytes(b"PK\x03\x04")
    with pytest.raises(bl.InputError, match=r"a\.zip: the archive is damaged"):
        read(tmp_path)
    save(tmp_path / "b.zip", download(COUNTRY, OLD, 20))
    with pytest.warns(bl.BayeslongWarning, match=r"passed over: .*a\.zip"):
        assert read(tmp_path) == (20, 2000)
