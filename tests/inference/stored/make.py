"""Store a small result of each kind, for every later release to open.

    python -m tests.inference.stored.make [NAME...]

It adds an archive named after the format, the version of PyMC and any first NAME, and never
replaces one.
"""

import json
import sys
import tempfile
import warnings
import zipfile
from importlib.metadata import version
from pathlib import Path

import bayeslong as bl
from bayeslong.inference.store import FORMAT_VERSION
from tests import gaussian, known, own_models

SHORT = {"draws": 10, "tune": 100, "chains": 2, "progress": False}
LOADERS = {"curve": bl.load_curve, "prices": bl.load_prices, "repeats": bl.load_prices}


class OwnPreset(bl.GAPC):
    age_functions: tuple = ("constant", "falling")


def danes(sex="male", ages=(68, 79), years=(1998, 2012)):
    return bl.load_dataset("denmark", sex=sex, ages=ages, years=years)


def sexes():
    return {sex: danes(sex) for sex in ("male", "female")}


def prices():
    options = {"curve": known.CURVE, "quotes": known.EIB, "paths": 64, "progress": False}
    return bl.price(known.uncertain_cbd(20), known.BOND, [bl.Wang(), bl.RiskNeutral()], **options)


def scenarios():
    futures = known.uncertain_cbd(2).project(paths=8)
    return bl.Scenarios.from_projection(
        futures, last_year=futures.valuation_year + 8, ages=(70, 77)
    )


RESULTS = {
    "cbd": lambda: bl.CBD().fit(danes(), **SHORT),
    "lee_carter": lambda: bl.LeeCarter().fit(danes(), **SHORT),
    "apc": lambda: bl.APC().fit(danes(), **SHORT),
    "renshaw_haberman": lambda: bl.RenshawHaberman(method="classical").fit(danes()),
    "m6": lambda: bl.M6(method="classical").fit(danes()),
    "m7": lambda: bl.M7(method="classical").fit(danes()),
    "plat": lambda: bl.Plat(method="classical").fit(danes()),
    "gapc": lambda: bl.GAPC(age_functions=["free", "linear"], method="classical").fit(danes()),
    "li_lee": lambda: bl.LiLee().fit(sexes(), **SHORT),
    "affine": lambda: bl.Affine(preset="feller").fit(danes(ages=(65, 89), years=None), **SHORT),
    "multi_cohort": lambda: bl.MultiCohort().fit(danes(ages=(55, 89), years=None), **SHORT),
    "trend": lambda: bl.CBD(trend="damped", transitory=True, jumps="fading", jump_years=2011).fit(
        danes(), **SHORT
    ),
    "stack": lambda: bl.Stack(
        models={"cbd": bl.CBD(), "apc": bl.APC(method="classical")}, holdout=3
    ).fit(danes(), **SHORT),
    "joint": lambda: bl.CBD(method="classical").fit(sexes()),
    "banded": lambda: bl.LeeCarter(method="classical").fit(danes().select(band=3)),
    "own_preset": lambda: OwnPreset(method="classical").fit(danes()),
    "fixed": known.cbd,
    "curve": lambda: bl.AFNS().fit(
        bl.read_yields(gaussian.simulated_yields(months=36)[0]), **SHORT
    ),
    "prices": prices,
    "own_model": lambda: own_models.Gompertz().fit(danes(), **SHORT),
    "scenarios": scenarios,
    "free_variables": lambda: bl.LeeCarter().fit(danes(), **SHORT),
    "repeats": prices,
    "apci": lambda: bl.APCI(window=10, jump_years=2011).fit(sexes(), **SHORT),
    "centred": lambda: RESULTS["m6"]().centred_on(danes(years=(2012, 2012)), scale=0.01),
}


def figures_of(name, result):
    """Return the sum of each variable's draws, and a `value` that needs the rest of the file."""
    sums = {str(key): float(draws.sum()) for key, draws in result.draws.items()}
    if name == "prices":
        return sums | {"value": float(result.summary()["predictive"].sum())}
    if name == "repeats":
        return sums | {"value": float(result.contrast("wang", "risk_neutral")["mc_error"].sum())}
    posterior, curve = (known.cbd(), result) if name == "curve" else (result, known.CURVE)
    annuity = bl.Annuity(age=70, maturity=8, population=next(iter(posterior.populations), None))
    found = bl.price(posterior, annuity, curve=curve, paths=256, progress=False)
    return sums | {"value": float(known.figure(found, "value"))}


def main(names):
    warnings.simplefilter("ignore", bl.BayeslongWarning)
    stem = f"format_{FORMAT_VERSION}_pymc_{version('pymc').partition('.')[0]}"
    path, figures = Path(__file__).with_name("_".join([stem, *names[:1]]) + ".zip"), {}
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(path, "x", zipfile.ZIP_LZMA) as file,
    ):
        for name in names or RESULTS:
            result = RESULTS[name]()
            result.save(Path(folder, name))
            file.write(Path(folder, name), f"{name}.nc")
            figures[name] = figures_of(name, result)
        file.writestr("figures.json", json.dumps(figures, indent=1))


if __name__ == "__main__":
    main(sys.argv[1:])
