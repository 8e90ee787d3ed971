"""A run's warnings reach its record and its report, and not only standard error."""

import json

import pytest

from bayeslong.study.warning_log import strip_folders
from tests.study.command import command

STUDY = """
title = "Décès"
[data]
dataset = "denmark"
sex = "male"
ages = [60, 89]
[pricing]
paths = 64
[curve]
kind = "flat"
rate = 0.03
[books.scheme]
file = "members.csv"
[instruments.q]
kind = "q_forward"
age = 70
maturity = 5
[principles.wang]
kind = "wang"
market_price_of_risk = 0.1
"""
MODEL = 'kind = "cbd"\nmethod = "classical"\n'


@pytest.mark.parametrize(
    "models", [f"[model]\n{MODEL}", f"[models.a]\n{MODEL}[models.b]\n{MODEL}"], ids=["one", "two"]
)
def test_every_warning_is_recorded_and_each_page_shows_those_of_reading_once(tmp_path, models):
    folder = tmp_path / "private folder"
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY + models, encoding="cp1252")
    (folder / "members.csv").write_text("age,amount,status,<b>\n70,1,pensioner,x\n71,1,dead,y\n")
    result = command("run", folder / "study.toml", "--out", tmp_path / "out")
    assert result.exit_code == 0, result.stderr
    printed = [line.removeprefix("Warning: ") for line in result.stderr.splitlines()]
    assert printed[0].startswith(str(folder))
    assert printed[-1].startswith("Some prices are flagged")
    recorded = json.loads((tmp_path / "out/run.json").read_text())["warnings"]
    assert recorded == ["study.toml is not UTF-8, and was read as cp1252.", *printed[1:]]
    for path in tmp_path.rglob("report.html"):
        page = path.read_text(encoding="utf-8")
        for text in (recorded[0], "are left out: 1 dead", "were not read: &lt;b&gt;"):
            assert page.count(text) == 1
        assert "Some prices are flagged" not in page
        assert "private folder" not in page


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("{0}/a.zip: bad, as is '{0}/b.zip'.", "a.zip: bad, as is 'b.zip'."),
        ("See (my data/a.csv).", "See (a.csv)."),
        ("deaths/exposures, 1 / 2, 01/02/2020 and https://mortality.org/a", None),
    ],
)
def test_only_folders_are_cut_from_a_message(tmp_path, monkeypatch, message, expected):
    (tmp_path / "my data").mkdir()
    monkeypatch.chdir(tmp_path)
    assert strip_folders(message.format(tmp_path / "my data")) == (expected or message)
