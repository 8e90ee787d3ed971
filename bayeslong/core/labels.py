"""Names as people and file systems see them: display labels, printable text and file stems."""

import re
from collections.abc import Iterable

_LABELS = {
    "cbd": "Cairns-Blake-Dowd",
    "lee_carter": "Lee-Carter",
    "apc": "APC",
    "apci": "APCI",
    "renshaw_haberman": "Renshaw-Haberman",
    "m6": "M6",
    "m7": "M7",
    "plat": "Plat",
    "gapc": "Composed age-period-cohort",
    "esscher": "Esscher",
    "annuity_guarantee": "Annuity guarantee",
    "longevity_swaption": "Longevity swaption",
    "affine": "Affine jump-diffusion",
    "multi_cohort": "Multi-cohort Gaussian",
    "bond_option": "Bond option",
    "retirement_index": "Retirement index",
    "real_world": "Real-world",
    "risk_neutral": "Risk-neutral",
    "wang": "Wang",
    "canonical": "Canonical",
    "tatonnement": "Tatonnement",
    "equivalent_utility": "Equivalent utility",
    "sharpe_ratio": "Sharpe ratio",
    "cost_of_capital": "Cost of capital",
    "li_lee": "Li-Lee",
    "stack": "Stacked",
    "vita_bond": "Vita bond",
    "kortis_bond": "Kortis bond",
    "longevity_zero": "Longevity zero",
    "longevity_bond": "Longevity bond",
    "longevity_swap": "Longevity swap",
    "call_spread": "Call spread",
    "geared_longevity_bond": "Geared longevity bond",
    "longevity_experience_option": "Longevity experience option",
    "longevity_linked_annuity": "Longevity-linked annuity",
    "scenarios": "Scenarios",
    "largest_residual": "Largest residual",
    "age_correlation": "Correlation by age",
    "year_correlation": "Correlation by year",
    "cohort_correlation": "Correlation along cohorts",
    "residual_variance": "Variance",
    "s_forward": "S-forward",
    "q_forward": "q-forward",
    **{name: name.capitalize() for name in ("bond", "swap", "annuity", "book")},
    **{name: name.capitalize() for name in ("caplet", "floorlet", "cap", "floor")},
}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
# Windows gives no file such a name.
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def label(name: str) -> str:
    """Return the display label of a built-in kind. A name that the user chose is left as it is.

    Examples
    --------
    >>> label("s_forward"), label("my_hedge")
    ('S-forward', 'my_hedge')
    """
    return _LABELS.get(name, name)


def printable(text: str) -> str:
    r"""Replace each control character, which could command a terminal or LaTeX, with a space.

    Examples
    --------
    >>> printable("two\nlines")
    'two lines'
    """
    return _CONTROL_CHARACTERS.sub(" ", text)


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """Map each name to a distinct stem that is safe as the name of a file or a folder.

    Examples
    --------
    >>> file_stems(["M7", "m7", "../Plat (2009)"])
    {'M7': 'm7', 'm7': 'm7_2', '../Plat (2009)': 'plat_2009'}
    """
    stems: dict[str, str] = {}
    for name in names:
        base = re.sub(r"[^a-z0-9]+", "_", name.lower())[:40].strip("_") or "unnamed"
        if _WINDOWS_DEVICES.fullmatch(base):
            base += "_"
        stem = base
        number = 1
        while stem in stems.values():
            number += 1
            stem = f"{base}_{number}"
        stems[name] = stem
    return stems


def format_years(count: float) -> str:
    """Write a number of years with its unit.

    Examples
    --------
    >>> format_years(1), format_years(1 / 12), format_years(25)
    ('1 year', '0.0833 years', '25 years')
    """
    return "1 year" if count == 1 else f"{count:.3g} years"


def format_count(count: int, noun: str) -> str:
    """Write a number of things, with commas between thousands.

    Examples
    --------
    >>> format_count(1, "path"), format_count(10_000, "path")
    ('1 path', '10,000 paths')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
