"""How the built-in names read in a report. A name that the user chose is shown as it is."""

import re
from collections.abc import Iterable

_LABELS = {
    "cbd": "Cairns-Blake-Dowd",
    "lee_carter": "Lee-Carter",
    "apc": "APC",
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
    "s_forward": "S-forward",
    "q_forward": "q-forward",
    **{name: name.capitalize() for name in ("bond", "swap", "annuity", "book")},
    **{name: name.capitalize() for name in ("caplet", "floorlet", "cap", "floor")},
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # Windows gives no file such a name.


def label(name: str) -> str:
    """Return a name as a reader expects it.

    Examples
    --------
    >>> label("s_forward"), label("my_hedge")
    ('S-forward', 'my_hedge')
    """
    return _LABELS.get(name, name)


def printable(text: str) -> str:
    r"""Put a space for each character that would command a terminal or a typesetter.

    Examples
    --------
    >>> printable("two\nlines")
    'two lines'
    """
    return _CONTROL.sub(" ", text)


def stems(names: Iterable[str]) -> dict[str, str]:
    """Give each name a distinct one that is safe for a file or a folder.

    Examples
    --------
    >>> stems(["M7", "m7", "../Plat (2009)"])
    {'M7': 'm7', 'm7': 'm7_2', '../Plat (2009)': 'plat_2009'}
    """
    found: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower())[:40].strip("_") or "unnamed"
        stem += "_" * bool(_DEVICES.fullmatch(stem))
        tries = (stem, *(f"{stem}_{i}" for i in range(2, len(found) + 2)))
        found[name] = next(each for each in tries if each not in found.values())
    return found


def duration(count: float) -> str:
    """Return a term with its unit.

    Examples
    --------
    >>> duration(1), duration(1 / 12), duration(25)
    ('1 year', '0.0833 years', '25 years')
    """
    return "1 year" if count == 1 else f"{count:.3g} years"
