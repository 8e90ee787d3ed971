"""How a study comes by its curve: given, loaded, reused or fitted."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from bayeslong.core.errors import InputError, check_names, error_context
from bayeslong.core.spec import as_list, from_table
from bayeslong.data.yields import Selection, Yields, read_yields
from bayeslong.inference.sampling import Sampling
from bayeslong.rates import CURVES
from bayeslong.rates.afns import AFNS
from bayeslong.rates.curves import Curve, Discounting, ZeroCurve
from bayeslong.rates.loading import load_curve
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.study.folder import CURVE, OutputFolder
from bayeslong.study.kept_fits import KeptFits, keep_new_fit
from bayeslong.study.tables import Table, resolve

_SOURCES = "file", "fixed", "posterior"
_FOR_A_FIT = [*AFNS.model_fields, *Selection.model_fields]


@dataclass(frozen=True, eq=False)
class CurvePlan:
    """`[curve]`. If there are `yields` to fit, the `curve` is a rough stand-in for that fit."""

    curve: Discounting
    yields: Yields | None = None
    files: tuple[Path, ...] = ()

    @classmethod
    def read(cls, table: Table, folder: Path) -> Self:
        """Read the table, and any file that it names."""
        if table.get("kind") != AFNS.kind:
            return cls(_known(table, folder, AFNS))
        check_names(table, ["kind", "shift", *_SOURCES, *_FOR_A_FIT])
        if sum(key in table for key in _SOURCES) != 1:
            raise InputError("give exactly one of 'file', 'fixed' and 'posterior'")
        if "file" not in table and (idle := [key for key in _FOR_A_FIT if key in table]):
            raise InputError(f"{idle[0]!r} is for a fit to a 'file', so it would not be used")
        paths = as_list(table.get("file", table.get("posterior", [])))
        files, yields = tuple(resolve(path, folder) for path in paths), None
        if "file" in table:
            yields = read_yields(files, **_only(table, Selection))
            curve = AFNS(**_only(table, AFNS)).preview(yields)
        elif "posterior" in table:
            curve = load_curve(resolve(table["posterior"], folder))
        else:
            with error_context("fixed"):
                curve = AFNS().from_parameters(**_table(table["fixed"]))
        with error_context("shift"):
            return cls(_shifted(curve, table.get("shift", False), folder), yields, files)

    def settled(self, sampling: Sampling, folder: OutputFolder) -> Discounting:
        """Return the curve to price with. It is fitted, unless the folder holds that very fit."""
        rough = self.curve
        if not isinstance(rough, CurvePosterior):
            return rough
        if self.yields is None:
            rough.warn()
            return rough
        kept = KeptFits(folder.places_of(CURVE), load_curve)
        is_wanted = partial(_is_same, wanted=rough, sampling=sampling)
        is_sampled = rough.model.method == "bayesian"
        if is_sampled and (fit := kept.reusable(is_wanted, "'posterior' in [curve]")):
            fit.warn()
        else:
            folder.check_writable()
            fit = rough.model.fit(self.yields, **sampling.model_dump())
            keep_new_fit(fit, folder.places_of(CURVE)[0])
        return replace(fit, shift=rough.shift, yields=self.yields)


def _known(table: Table, folder: Path, *others: Any) -> Curve:
    """Read a flat or a zero curve. The `others` are only suggested, if the kind is unknown."""
    if table.get("kind") != ZeroCurve.kind or "file" not in table:
        return from_table(table, [*CURVES, *others])
    terms = {key: value for key, value in table.items() if key not in ("kind", "file")}
    return ZeroCurve.read(resolve(table["file"], folder), **terms)


def _shifted(curve: CurvePosterior, shift: object, folder: Path) -> CurvePosterior:
    if isinstance(shift, bool):
        return curve.shifted() if shift else curve
    return curve.shifted(_known(_table(shift), folder))


def _table(value: object) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"this should be a table, not {value!r}")
    return value


def _only(table: Table, cls: Any) -> Table:
    return {key: value for key, value in table.items() if key in cls.model_fields}


def _is_same(old: CurvePosterior, wanted: CurvePosterior, sampling: Sampling) -> bool:
    digests = {fit.yields and fit.yields.digest() for fit in (old, wanted)}
    return len(digests) == 1 and old.model == wanted.model and old.was_sampled_by(sampling)
