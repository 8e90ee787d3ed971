"""Every model with every instrument under every principle, and the page that tabulates them.

`python -m tests.compatibility` writes that page.
"""

import warnings
from collections import defaultdict
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import bayeslong as bl
from bayeslong.dynamics.indices import INDEX_EXTREMES
from bayeslong.instruments import INSTRUMENTS
from bayeslong.mortality.gapc.model import AgePeriodCohort
from bayeslong.mortality.registry import built_in_models
from bayeslong.pricing.monte_carlo_error import Repeats
from bayeslong.pricing.subsamples import Subsamples
from bayeslong.principles import PRINCIPLES
from tests import gaussian, known, trends

PAGE = Path(__file__).parents[1] / "docs" / "compatibility.md"
INTRODUCTION = """\
# What works with what

A test prices every model, instrument and principle together, and `python -m tests.compatibility`
writes this page from its results. A dash has one of three reasons.

- Wang's distortion of survival has no meaning for a contract that reads any other index, or a
  forward rate. Its rows are empty, and flagged `not_applicable`.
- So are those of `esscher` under the models that have no period factors.
- Those models follow cohorts one by one, so they have no period life expectancy or improvement
  rate. Alone, such a model refuses the contract with that reason. Among several models it gets
  empty rows and a note.

`li_lee` stands for one of its later populations.
"""
TERMS = {
    "annuity": {"maturity": None},
    "retirement_index": {"maturity": None},
    "bond_option": {"expiry": 2, "right": "call"},
    "longevity_swaption": {"expiry": 2},
    "kortis_bond": {"age": None, "ages": [74, 77], "other_ages": [69, 72]}
    | {"attachment": -0.005, "exhaustion": 0.005},
    "vita_bond": {"age": None, "ages": [72, 75], "attachment": 0.9, "exhaustion": 1.5},
    **{
        kind: {"moneyness": [0.99, 1.02]}
        for kind in ("call_spread", "geared_longevity_bond", "longevity_experience_option")
    },
}
WITH_TREND = "apc` with `trend`, `transitory` and `jumps"
MEMBERS = {"cbd": bl.CBD(method="classical"), "apc": bl.APC(method="classical")}
PARAMETERS = {
    "wang": [{"distort": "survival"}, {"distort": "payoff"}],
    "tatonnement": [{"hedger_risk_aversion": 0.5, "investor_risk_aversion": 0.5}],
    "equivalent_utility": [{"risk_aversion": 0.5}],
    "sharpe_ratio": [{"ratio": 0.25}],
}


def instruments():
    for kind in INSTRUMENTS:
        terms = {"age": 74, "maturity": 4} | TERMS.get(kind.kind, {})
        terms = {name: value for name, value in terms.items() if value is not None}
        if "index" not in kind.model_fields:
            yield f"`{kind.kind}`", kind(**terms)
        for index in INDEX_EXTREMES if "index" in kind.model_fields else ():
            yield f"`{kind.kind}` on `{index}`", kind(index=index, **terms)
    yield "`book`", bl.read_book(pd.DataFrame({"age": [74, 76], "lives": 100, "amount": 0.01}))


def principles():
    for kind in PRINCIPLES:
        for terms in PARAMETERS.get(kind.kind, [{}]):
            form = f" on the {terms['distort']}" if "distort" in terms else ""
            yield kind.kind + form, kind(**terms)


def posteriors():
    data = bl.load_dataset("denmark", sex="male", ages=(68, 79), years=(1993, 2012))
    own = {"gapc": {"age_functions": ["free", "linear"], "cohort_effect": True}}
    for kind in built_in_models():
        if issubclass(kind, AgePeriodCohort) and not kind.is_coherent:
            yield kind.kind, kind(method="classical", **own.get(kind.kind, {})).fit(data)
    yield WITH_TREND, trends.danish(data)
    yield "apci", bl.APCI().fit(data, draws=10, tune=100, chains=1).thinned(1)
    both = {"female": bl.load_dataset("denmark", sex="female", ages=(68, 79)), "male": data}
    yield "li_lee", bl.LiLee(method="classical").fit(both).populations["male"]
    yield "stack", bl.Stack(models=MEMBERS, holdout=5).fit(data).thinned(2)
    yield "affine", bl.Affine(method="classical", preset="feller").fit(data)
    yield "multi_cohort", gaussian.living()


def no_repeats(subsamples, principle_name, row_count):
    none = np.empty((row_count, 0))
    return Repeats(none, none, none, 1, subsamples.is_valid)


def compared():
    quote = bl.Quote(bl.LongevityBond(age=72, maturity=8), spread_bp=3)
    options = {"paths": 128, "max_age": 82, "valuation_year": 2014}
    # The Monte Carlo errors would repeat every pricing eight times more.
    with (
        mock.patch.object(Subsamples, "repeats", no_repeats),
        warnings.catch_warnings(action="ignore", category=bl.BayeslongWarning),
    ):
        cases = dict(posteriors()), dict(instruments()), dict(principles())
        return bl.compare(*cases, curve=known.CURVE, quotes=quote, **options)


def page(comparison):
    """Models with the same pattern share a table, and instruments with the same one a row."""
    rows = comparison.summary().query("quantity == 'value'")
    rows = rows.assign(mark=rows["predictive"].notna().map({True: "yes", False: "-"}))
    tables = defaultdict(list)
    for model, own in rows.groupby("model", sort=False):
        marks, lines = own.set_index(["instrument", "principle"])["mark"], defaultdict(list)
        columns = own["principle"].unique()
        for name, terms in comparison.terms.items():
            lines[tuple(marks[name, column] for column in columns)].append(terms)
        table = [["Instruments", *columns], ["---"] * (1 + len(columns))]
        table += [[_listed(some), *line] for line, some in lines.items()]
        tables["\n".join(f"| {' | '.join(line)} |" for line in table)].append(f"`{model}`")
    sections = (f"## {', '.join(models)}\n\n{table}\n" for table, models in tables.items())
    return "\n".join([INTRODUCTION, *sections])


def _listed(instruments):
    indices, kinds = defaultdict(list), defaultdict(list)
    for terms in instruments:
        indices[f"`{terms['kind']}`"] += [f"`{terms['index']}`"] if "index" in terms else []
    for kind, names in indices.items():
        kinds[" or ".join(names)].append(kind)
    return "; ".join(", ".join(some) + f" on {on}" * bool(on) for on, some in kinds.items())


if __name__ == "__main__":
    PAGE.write_text(page(compared()), encoding="utf-8")
