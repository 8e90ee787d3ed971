"""Tables for a paper, read back cell by cell, and compiled if there is a LaTeX."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import bayeslong as bl
from tests import known
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
FORWARD = bl.SForward(age=65, maturity=[5, 10, 15])
QUOTE = bl.Quote(known.BOND.replace(maturity=10), spread_bp=3)
OPTIONS = {"curve": known.CURVE, "quotes": QUOTE, "draws": 16, "paths": 64}
NAME = "[a_b] 5% & $"


@pytest.fixture(scope="module")
def nine(uncertain):
    principles = [
        bl.RiskNeutral(),
        bl.Esscher(),
        bl.Wang(),
        bl.Canonical(),
        bl.Tatonnement(hedger_risk_aversion=3, investor_risk_aversion=3),
        bl.EquivalentUtility(risk_aversion=2, side="buyer"),
        bl.SharpeRatio(ratio=0.25),
        bl.CostOfCapital(),
    ]
    return bl.price(uncertain, FORWARD, principles, **OPTIONS)


@pytest.fixture(scope="module")
def flagged():
    instruments = {NAME: bl.QForward(age=70, maturity=[5, 10]), "bond": QUOTE.instrument}
    return bl.price(known.uncertain_cbd(40), instruments, {NAME: bl.Wang()}, **OPTIONS)


@pytest.fixture(scope="module")
def comparison(uncertain):
    return bl.compare({"cbd": uncertain, NAME: known.lee_carter()}, FORWARD, bl.Wang(), **OPTIONS)


def numbers_after(label, table, count):
    return [float(x) for x in re.findall(r"\d+\.\d+", table.partition(f"\n{label} &")[2])[:count]]


def test_nine_principles_at_three_maturities_are_the_rows_of_one_tabular(nine):
    table = nine.to_latex(level=0.8, decimals=5)
    assert table.count(r"\begin{tabular}") == 1
    assert r"Principle & 5 years & 10 years & 15 years \\" in table
    assert r"80\% equal-tailed" in table
    draws = nine.draws["par_rate"].sel(principle="sharpe_ratio").squeeze()
    ends = np.quantile(draws, [0.1, 0.9], axis=0).T.ravel()
    expected = [*figure(nine, "par_rate", "sharpe_ratio"), *ends]
    assert numbers_after("Sharpe ratio", table, 9) == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize(
    ("interval", "columns"), [("sd", ["sd"]), ("hdi", ["lower", "upper"]), (None, [])]
)
def test_the_brackets_hold_what_was_asked_for(nine, interval, columns):
    rows = nine.summary(level=0.5, interval="hdi").query("principle == 'wang'")
    expected = rows.query("quantity == 'value'")[["predictive", *columns]].to_numpy().ravel()
    table = nine.to_latex(quantity="value", interval=interval, level=0.5, decimals=5)
    found = numbers_after("Wang", table, len(expected))
    assert sorted(found) == pytest.approx(sorted(expected), abs=5e-6)
    assert ("In brackets" in table) == (interval is not None)


def test_names_are_escaped_a_caption_is_not_and_each_flag_has_its_footnote(flagged, tmp_path):
    table = flagged.to_latex(tmp_path / "new/t.tex", caption=r"With $\lambda$", label="tab:a_b")
    assert (tmp_path / "new/t.tex").read_text() == table
    assert "\\caption{With $\\lambda$}\n\\label{tab:a_b}" in table
    assert r"{[}a\_b] 5\% \& \$" in table
    assert r"--\rlap{$^{\ddagger}$}" in table
    assert r"$^{\ddagger}$Flagged \texttt{not\_applicable}" in table
    assert "applicable" not in flagged.to_latex(instrument="bond")


def test_a_comparison_has_a_column_for_each_model_and_one_draw_has_no_brackets(comparison):
    table = comparison.to_latex(interval="sd")
    first, second = (
        figure(prices, "par_rate", "wang", maturity=5) for prices in comparison.values()
    )
    sd = figure(comparison["cbd"], "par_rate", "wang", "sd", maturity=5)
    assert rf"Wang & 5 & {first:.4f} ({sd:.4f}) & {second:.4f} \\" in table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instrument": "forward"}, "did you mean 's_forward'"),
        ({"quantity": ["value", "spread_bp"]}, "unknown quantity 'spread_bp'"),
        ({"quantity": []}, "at least one"),
        ({"interval": "se"}, "unknown interval"),
        ({"level": 95}, "between 0 and 1"),
        ({"decimals": -1}, "whole number from 0"),
        ({"caption": 1}, "should be text"),
        ({"path": 1}, "a file's name"),
    ],
)
def test_bad_options_are_refused(nine, options, message):
    with pytest.raises(bl.InputError, match=message):
        nine.to_latex(**options)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("points", [10, 12])
def test_the_tables_compile_and_fit_the_text_width(nine, flagged, comparison, points, tmp_path):
    tables = [result.to_latex() for result in (nine, flagged, comparison)]
    tables += [nine.to_latex(quantity=["traded", "value", "loading"]), nine.to_latex(interval="sd")]
    tables += [nine.to_latex(quantity="value", decimals=decimals) for decimals in range(1, 9)]
    preamble = rf"\documentclass[{points}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (tmp_path / "paper.tex").write_text("\n".join([preamble, *tables, r"\end{document}"]))
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert log.returncode == 0, log.stdout
    assert "Overfull \\hbox" not in log.stdout
