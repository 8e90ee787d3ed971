"""A folder's fit is reused only if it is whole and this code made it, and is never lost."""

import errno
import json
import os
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

import bayeslong as bl
from bayeslong.inference.sampling import Sampling
from tests import gaussian
from tests.study.command import command, hold_open

STUDY = """
[data]
dataset = "denmark"
sex = "male"
ages = [60, 89]
[model]
kind = "cbd"
[pricing]
paths = 64
[instruments.zero]
kind = "longevity_zero"
age = 65
maturity = 10
[curve]
"""
FLAT = 'kind = "flat"\nrate = 0.03'
FITTED = 'kind = "afns"\nfile = "yields.csv"'


def as_if_sampled(fit, model):
    statistics = xr.Dataset({"diverging": (("chain", "draw"), [[False]])})
    return replace(fit, model=model, sample_stats=statistics.assign_attrs(Sampling().model_dump()))


@pytest.fixture(scope="module")
def classical(denmark):
    return bl.CBD(method="classical").fit(denmark)


@pytest.fixture
def sampled(classical, denmark, monkeypatch):
    """Put a classical fit in place of each sampler's, and list the fits that are asked for."""
    made = []

    def mortality(model, *_, **__):
        made.append("mortality")
        return as_if_sampled(classical, model.with_defaults_for(denmark))

    def curve(model, yields, **_):
        made.append("curve")
        return as_if_sampled(model.preview(yields), model)

    monkeypatch.setattr(bl.CBD, "fitted", mortality)
    monkeypatch.setattr(bl.AFNS, "fit", curve)
    return made


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(sampled, tmp_path, out):
    def run(*options, curve=FLAT):
        (tmp_path / "study.toml").write_text(STUDY + curve)
        return command("run", tmp_path / "study.toml", "--out", out, *options)

    return run


@pytest.mark.slow
def test_a_fit_and_a_curve_of_other_versions_are_made_again_and_the_user_is_told_why(
    run, sampled, out, monkeypatch
):
    from bayeslong.core.provenance import CURRENT

    gaussian.simulated_yields(months=40)[0].to_csv(out.with_name("yields.csv"), index=False)
    with monkeypatch.context() as patch:
        patch.setitem(CURRENT, "numba", "0.1")
        run(curve=FITTED)
    told = run(curve=FITTED).stderr
    for name in ("posterior.nc", "curve.nc"):
        assert f"{out / name} was made with numba 0.1 instead of {CURRENT['numba']}." in told
    assert "not reused" not in run(curve=FITTED).stderr
    assert sampled == ["mortality", "curve"] * 2
    record = json.loads((out / "run.json").read_text())
    assert record["fit"]["provenance"] == record["curve"]["provenance"] == CURRENT
    assert record["source_sha256"] == CURRENT["source_sha256"]


def test_an_old_fit_can_be_priced_but_does_not_become_new_by_that(
    run, sampled, classical, denmark, tmp_path, out
):
    as_if_sampled(classical, bl.CBD().with_defaults_for(denmark)).save(tmp_path / "old.nc")
    assert run("--posterior", tmp_path / "old.nc").exit_code == 0
    assert "made with code of an unrecorded version" in run().stderr
    assert sampled == ["mortality"]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda raw: raw[:-1], "its checksum is missing"),
        (lambda raw: raw[:-48], "its checksum is missing"),
        (lambda raw: b"x" + raw[1:], "the file is damaged"),
    ],
    ids=["cut seal", "no seal", "damaged"],
)
def test_a_kept_fit_that_cannot_be_verified_is_made_again(run, sampled, out, spoil, reason):
    run()
    (out / "posterior.nc").write_bytes(spoil((out / "posterior.nc").read_bytes()))
    result = run()
    assert result.exit_code == 0
    assert f"a new one is made: {out / 'posterior.nc'}: {reason}" in result.stderr
    assert sampled == ["mortality"] * 2


def test_pricing_an_unsealed_fit_does_not_make_it_reusable(run, sampled, out):
    run()
    (out / "posterior.nc").write_bytes((out / "posterior.nc").read_bytes()[:-48])
    assert "checksum is missing" in run("--posterior", out / "posterior.nc").stderr
    assert "not reused" in run().stderr
    assert sampled == ["mortality"] * 2


def test_a_file_that_is_open_elsewhere_costs_no_fit(run, sampled, out, monkeypatch):
    with monkeypatch.context() as patch:
        hold_open(patch, out / "prices.csv")
        assert run().exit_code == 1
    assert not (out / "posterior.nc").exists()
    assert "Reused the fit" in run().stderr
    assert sampled == ["mortality"]


def test_a_fit_that_a_full_disk_cannot_take_is_saved_elsewhere(
    run, sampled, tmp_path, out, monkeypatch
):
    write = Path.write_bytes

    def full(path, content):
        if path.is_relative_to(out):
            raise OSError(errno.ENOSPC, "No space left")
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        patch.setattr(tempfile, "tempdir", str(tmp_path))
        result = run()
    assert result.exit_code == 1
    spare, place = re.search(r"saved as (.*)\. If .* move it to (.*) for", result.stderr).groups()
    Path(spare).rename(place)
    assert "Reused the fit" in run().stderr
    assert sampled == ["mortality"]


def test_a_fit_that_could_be_kept_nowhere_is_still_priced(run, tmp_path, out, monkeypatch):
    def full_until_the_results(_):
        if not (out / ".unfinished/partial").exists():
            raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "fsync", full_until_the_results)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = run()
    assert (result.exit_code, "posterior.nc: No space left" in result.stderr) == (0, True)
    assert bl.load_posterior(out / "posterior.nc").model.kind == "cbd"


def test_a_report_is_the_same_whether_its_fit_is_new_reused_or_made_again(run, out, monkeypatch):
    fitted = bl.CBD.fitted

    def warning_fit(*arguments, **options):
        warnings.warn("Sampling was slow.", bl.BayeslongWarning, stacklevel=1)
        return fitted(*arguments, **options)

    monkeypatch.setattr(bl.CBD, "fitted", warning_fit)
    run()
    first = (out / "report.html").read_text()
    assert "Reused the fit" in run().stderr
    assert (out / "report.html").read_text() == first
    (out / "posterior.nc").write_bytes((out / "posterior.nc").read_bytes()[:-48])
    run()
    assert (out / "report.html").read_text() == first
    recorded = json.loads((out / "run.json").read_text())["warnings"]
    assert "Sampling was slow." in recorded
    assert "a new one is made: posterior.nc: its checksum is missing" in recorded[0]


def test_a_report_says_that_its_posterior_had_no_checksum(run, out, tmp_path):
    run()
    (tmp_path / "copy.nc").write_bytes((out / "posterior.nc").read_bytes()[:-48])
    run("--posterior", tmp_path / "copy.nc")
    assert "<p>copy.nc: its checksum is missing" in (out / "report.html").read_text()
