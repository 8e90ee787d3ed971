"""Work past a limit is refused before it takes the memory."""

import gzip
import tracemalloc
import zipfile

import pytest

import bayeslong as bl
from bayeslong.cli import TEMPLATES
from bayeslong.core import limits
from bayeslong.mortality.gapc import fitting
from tests import known
from tests.data.writers import workbook
from tests.study.command import command


def check_refused(work, unit, most_bytes=30e6):
    tracemalloc.start()
    try:
        with pytest.raises(bl.InputError, match=f"more than the limit of [\\d,]+ {unit}"):
            work()
        assert tracemalloc.get_traced_memory()[1] < most_bytes
    finally:
        tracemalloc.stop()


def test_a_huge_file(tmp_path):
    with (tmp_path / "a").open("wb") as file:
        file.truncate(limits.STORED.maximum + 1)
    for read in (bl.read_experience, bl.read_yields, bl.read_book, bl.load_posterior):
        check_refused(lambda read=read: read(tmp_path / "a"), "bytes")
    assert "limit of 1,000,000 bytes" in command("run", tmp_path / "a", "--out", tmp_path).stderr


def test_an_archive_or_a_workbook_that_unpacks_to_too_much(tmp_path):
    for path in (tmp_path / "a.zip", workbook(tmp_path / "a.xlsx", {"a": [["year"]]})):
        with (
            zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
            file.open("a.csv", "w") as member,
        ):
            for _ in range(limits.UNPACKED.maximum // 2**22 + 1):
                member.write(bytes(2**22))
        check_refused(lambda path=path: bl.read_experience(path), "bytes")


def test_a_stream_is_given_up_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE", limits.Limit(2_000_000, "bytes", ""))
    (tmp_path / "a").write_bytes(gzip.compress(bytes(50_000_000), 1))
    check_refused(lambda: bl.read_experience(tmp_path / "a"), "bytes", 10e6)


def test_too_many_cells(tmp_path):
    (tmp_path / "a").write_text("year,age,m\n" + ("," * 9999 + "\n") * 2001)
    check_refused(lambda: bl.read_experience(tmp_path / "a"), "cells", 100e6)


def test_too_large_a_simulation(uncertain, denmark):
    def priced(instrument, paths):
        return lambda: bl.price(uncertain, instrument, curve=known.CURVE, paths=paths)

    check_refused(priced(known.BOND, 2**18), "paths in all draws")
    check_refused(priced(bl.Annuity(age=20), 2**16), "draws x paths x years")
    check_refused(lambda: uncertain.project(paths=10**9), "values")
    check_refused(lambda: uncertain.project(paths=10**5).survival(65), "values")
    check_refused(lambda: uncertain.project().rates(years=(2020, 10**9)), "values")
    check_refused(lambda: bl.CBD().fit(denmark, draws=10**9), "steps")


def test_a_study_is_refused_before_its_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "sample", None)
    text = TEMPLATES["demo"].read_text().replace("[curve]", "[pricing]\npaths = 262144\n[curve]")
    (tmp_path / "a.toml").write_text(text)
    result = command("run", tmp_path / "a.toml", "--out", tmp_path)
    assert (result.exit_code, "lower 'draws' or 'paths'" in result.stderr) == (2, True)


def test_too_many_cells_between_spaces(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", limits.Limit(1000, "cells", ""))
    (tmp_path / "a").write_text("year age m\n" + ("12 " * 20 + "\n") * 50_000)
    check_refused(lambda: bl.read_experience(tmp_path / "a"), "cells")
