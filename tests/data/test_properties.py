"""Seeded round trips, and damaged input that must end in a result or an `InputError`."""

import random
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayeslong as bl
from bayeslong.cli import TEMPLATES
from bayeslong.study.backtesting import BacktestStudy
from bayeslong.study.reading import read_study
from tests.data.writers import STYLES, long, matrix
from tests.study.command import command

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
ROUNDS = 150

styles = st.builds(
    replace,
    st.sampled_from([*STYLES.values()]),
    case=st.sampled_from(["lower", "upper", "title"]),
    **dict.fromkeys(["title", "footer", "gaps", "backwards"], st.booleans()),
)


@st.composite
def experiences(draw):
    age, year = draw(st.integers(0, 100)), draw(st.integers(1750, 2100))
    shape = draw(st.integers(2, 6)), draw(st.integers(2, 6))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    exposure = (10 ** rng.uniform(1, draw(st.integers(1, 8)), shape)).round(draw(st.integers(0, 4)))
    deaths = (exposure * rng.uniform(0, 0.5, shape)).round(draw(st.integers(0, 3)))
    if draw(st.booleans()):
        deaths[rng.integers(shape[0]), rng.integers(shape[1])] = np.nan
    coords = {"age": age + np.arange(shape[0]), "year": year + np.arange(shape[1])}
    return xr.DataArray(deaths, coords), xr.DataArray(exposure, coords)


@settings(
    max_examples=ROUNDS,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(experiences(), styles, st.sampled_from(["long", "age", "year"]))
def test_what_is_written_is_read(tmp_path, counts, style, down):
    if down == "long":
        places = {"source": style.write(long(counts), tmp_path / "a")}
    else:
        places = {
            name: style.write(matrix(x.transpose(down, ...)), tmp_path / name)
            for name, x in zip(["deaths", "exposures"], counts, strict=True)
        }
    if style.delimiter == style.decimal:  # Between commas, "1,250" is over a thousand by default.
        places["decimal"] = ","
    try:
        table = bl.read_experience(**places).table
    except bl.InputError as error:
        if "set 'decimal'" not in str(error):
            raise
        table = bl.read_experience(**places, decimal=style.decimal).table
    xr.testing.assert_allclose(table["deaths"], counts[0], rtol=1e-12, atol=0)
    xr.testing.assert_allclose(table["exposure"], counts[1], rtol=1e-12, atol=0)


TABLES = {
    "experience": [["year", "age", "sex", "deaths", "exposure"]]
    + [[y, a, "m", 9.5, 1200.0] for y in (2000, 2001) for a in (60, 61, "62+")],
    "matrix": [["qx", 2000, 2001], ["60-64", 0.01, 0.02], ["65-69", 0.02, None]],
    "yields": [["date", "5 yr", "10 yr"], ["2015-01-30", 1.5, 2.0], ["2015-02-27", 1.25, None]],
    "curve": [["maturity", "rate"], ["6M", 0.01], [10, 0.02]],
    "quotes": [
        ["kind", "age", "maturity", "price"],
        ["annuity", 65, 20, 13.5],
        ["annuity", 70, 9, 7.0],
    ],
    "book": [
        ["age", "sex", "amount", "term", "escalation"],
        [65, "m", 1e4, 9, 0.03],
        [70, "f", 5.0],
    ],
    "base_table": [["age", "sex", "q"], [65, "m", 0.01], [66, "m", 0.02]],
}
READERS = {
    "experience": bl.read_experience,
    "matrix": bl.read_experience,
    "yields": bl.read_yields,
    "curve": bl.ZeroCurve.read,
    "quotes": bl.read_quotes,
    "book": bl.read_book,
    "base_table": lambda path: bl.read_book(path.with_name("book"), base_table=path),
}
CELLS = [
    None,
    "",
    "-1",
    "0",
    "1e308",
    "1e999",
    "nan",
    "inf",
    "9" * 40,
    "110+",
    "0-130",
    "<1",
    "1925+",
]
CELLS += ["1500", "2299", "total", "unknown", "age", "year", "m", "f", "1,2,3", "5%", '"', "٣", "²"]
CELLS += [
    "9999-12-31",
    "0001-01-01",
    "31/02/2015",
    "#REF!",
    "true",
    "open",
    "per 1000",
    "male",
    "q",
]


def damaged_file(rows, rng, path):
    """Spoil a few cells, rows or columns, save them in some style, and perhaps spoil bytes."""
    rows = [list(row) for row in rows]
    for _ in range(rng.randint(1, 3)):
        row, action = rng.choice(rows), rng.random()
        i = rng.randrange(len(row) or 1)
        if action < 0.7:
            row[i : i + 1] = [rng.choice(CELLS)]
        elif action < 0.8:
            rows = [
                [*each[:i], *[rng.choice(CELLS)] * (each is not row), *each[i + 1 :]]
                for each in rows
            ]
        elif action < 0.9:
            rows.insert(rng.randrange(len(rows)), list(row))
        else:
            rows = rows[: rng.randint(1, len(rows))]
    style = rng.choice([each for each in STYLES.values() if each.encoding != "cp1252"])
    raw = bytearray(style.write(rows, path).read_bytes())
    if raw and rng.random() < 0.25:
        at = rng.randrange(len(raw))
        raw[at : at + rng.choice([1, 1, 8, len(raw)])] = rng.randbytes(rng.randint(0, 2))
    path.write_bytes(raw)
    return path


@pytest.mark.parametrize("kind", TABLES)
def test_a_damaged_table_gives_a_result_or_a_plain_error(kind, tmp_path):
    rng, results = random.Random(kind), 0
    (tmp_path / "book").write_text("age,amount\n65,1\n")
    for _ in range(ROUNDS):
        path = damaged_file(TABLES[kind], rng, tmp_path / "a")
        with suppress(bl.InputError):
            READERS[kind](path)
            results += 1
        if rng.random() < 0.3:
            assert command("data", path).exit_code in (0, 2)
    assert 0 < results < ROUNDS


VALUES = ["-1", "0", "1e308", "nan", "inf", "true", '""', '"x"', "[]", "[[]]", "[1, 2]", '["x", 1]']
VALUES += ["{}", "{a = 1}", "2020-01-01", "0.5", "9" * 30, '"\\u0000"', "[{}]", "[1e308, -1e308]"]


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_damaged_study_gives_a_result_or_a_plain_error(template, tmp_path):
    rng, results = random.Random(template), 0
    text = re.sub(r"(?m)^\s*(#.*)?\n", "", TEMPLATES[template].read_text(encoding="utf-8"))
    for _ in range(ROUNDS):
        lines = text.splitlines()
        i, other = rng.randrange(len(lines)), rng.choice(lines)
        key = lines[i].partition("=")[0].strip("[] ")
        lines[i] = rng.choice([*[f"{key} = {rng.choice(VALUES)}"] * 4, "", other, f"[{key}]"])
        (tmp_path / "a.toml").write_text("\n".join(lines), encoding="utf-8")
        with suppress(bl.InputError):
            (BacktestStudy.read if template == "backtest" else read_study)(tmp_path / "a.toml")
            results += 1
    assert 0 < results < ROUNDS
