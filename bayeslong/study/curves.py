"""A study's `[curve]`, which is given, loaded, reused from the output folder, or fitted."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from bayeslong.core.errors import InputError, check_names, error_context
from bayeslong.core.spec import as_list, from_table
from bayeslong.data.yields import YieldOptions, Yields, read_yields
from bayeslong.inference.sampling import Sampling
from bayeslong.rates import CURVES
from bayeslong.rates.afns import AFNS
from bayeslong.rates.curves import Curve, Discounting, ZeroCurve
from bayeslong.rates.loading import load_curve
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.study.folder import CURVE, OutputFolder
from bayeslong.study.kept_fits import KeptFits, keep_new_fit
from bayeslong.study.tables import TomlTable, resolve_path

_SOURCE_KEYS = "file", "fixed", "posterior"
_FIT_KEYS = [*AFNS.model_fields, *YieldOptions.model_fields]


@dataclass(frozen=True, eq=False)
class StudyCurve:
    """The discount curve of a study's `[curve]`, as it stands before any fit to yields.

    Attributes
    ----------
    curve
        The discount curve. If there are `yields`, it is only a quick preview of the fit to them.
    yields
        The panel of yields that the curve is to be fitted to, if any.
    files
        The files of those yields, or of a saved curve.
    """

    curve: Discounting
    yields: Yields | None = None
    files: tuple[Path, ...] = ()

    @classmethod
    def read(cls, table: TomlTable, folder: Path) -> Self:
        """Read the table `[curve]`, and any file that it names relative to a `folder`."""
        if table.get("kind") != AFNS.kind:
            return cls(_read_deterministic_curve(table, folder, AFNS))
        check_names(table, ["kind", "shift", *_SOURCE_KEYS, *_FIT_KEYS])
        if sum(key in table for key in _SOURCE_KEYS) != 1:
            raise InputError("give exactly one of 'file', 'fixed' and 'posterior'")
        if "file" not in table and (unused_keys := [key for key in _FIT_KEYS if key in table]):
            raise InputError(
                f"{unused_keys[0]!r} is for a fit to a 'file', so it would not be used"
            )
        paths = as_list(table.get("file", table.get("posterior", [])))
        files = tuple(resolve_path(path, folder) for path in paths)
        yields = None
        if "file" in table:
            yields = read_yields(files, **_select_fields(table, YieldOptions))
            curve = AFNS(**_select_fields(table, AFNS)).preview(yields)
        elif "posterior" in table:
            curve = load_curve(resolve_path(table["posterior"], folder))
        else:
            with error_context("fixed"):
                curve = AFNS().from_parameters(**_require_table(table["fixed"]))
        with error_context("shift"):
            return cls(_apply_shift(curve, table.get("shift", False), folder), yields, files)

    def fit_or_reuse(self, sampling: Sampling, folder: OutputFolder) -> Discounting:
        """Return the curve to price with, and issue its warnings.

        Without `yields`, this is the curve as it was read. Otherwise an identical Bayesian fit in
        the output `folder` is reused, or else the curve is fitted and saved there.
        """
        preview = self.curve
        if not isinstance(preview, CurvePosterior):
            return preview
        if self.yields is None:
            preview.warn()
            return preview
        kept = KeptFits(folder.fit_paths(CURVE), load_curve)
        is_wanted = partial(_is_same_fit, wanted=preview, sampling=sampling)
        is_sampled = preview.model.method == "bayesian"
        if is_sampled and (fit := kept.find_reusable(is_wanted, "'posterior' in [curve]")):
            fit.warn()
        else:
            folder.check_writable()
            fit = preview.model.fit(self.yields, **sampling.model_dump())
            keep_new_fit(fit, folder.fit_paths(CURVE)[0])
        return replace(fit, shift=preview.shift, yields=self.yields)


def _read_deterministic_curve(table: TomlTable, folder: Path, *other_kinds: Any) -> Curve:
    """Read a flat or a zero curve from its table, or from the file that the table names.

    The `other_kinds` are further classes for the message about an unknown `kind` to suggest.
    """
    if table.get("kind") != ZeroCurve.kind or "file" not in table:
        return from_table(table, [*CURVES, *other_kinds])
    terms = {key: value for key, value in table.items() if key not in ("kind", "file")}
    return ZeroCurve.read(resolve_path(table["file"], folder), **terms)


def _apply_shift(curve: CurvePosterior, shift: object, folder: Path) -> CurvePosterior:
    """Return the curve shifted as the key `shift` asks, so that each draw reprices a given curve.

    False means no shift, and true means the curve of the last month's yields. A table describes a
    flat or a zero curve to reprice.
    """
    if isinstance(shift, bool):
        return curve.shifted() if shift else curve
    return curve.shifted(_read_deterministic_curve(_require_table(shift), folder))


def _require_table(value: object) -> TomlTable:
    """Return a value if it is a table, and otherwise raise an `InputError`."""
    if not isinstance(value, dict):
        raise InputError(f"this should be a table, not {value!r}")
    return value


def _select_fields(table: TomlTable, cls: Any) -> TomlTable:
    """Return those of a table's items that are fields of the `Spec` class `cls`."""
    return {key: value for key, value in table.items() if key in cls.model_fields}


def _is_same_fit(kept: CurvePosterior, wanted: CurvePosterior, sampling: Sampling) -> bool:
    """Tell whether the `kept` curve has the yields and model of `wanted`, and used `sampling`."""
    digests = {fit.yields.digest() if fit.yields else None for fit in (kept, wanted)}
    return len(digests) == 1 and kept.model == wanted.model and kept.was_sampled_by(sampling)
