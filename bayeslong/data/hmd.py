"""Where the Human Mortality Database's downloads keep a country's deaths and exposures."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bayeslong.core.errors import InputError, located
from bayeslong.core.types import PathLike
from bayeslong.data.sheets import Sheet
from bayeslong.data.sources import members_of

_PRODUCTS = "Deaths_1x1.txt", "Exposures_1x1.txt"


def hmd_files(code: str, folder: PathLike | None) -> list[tuple[Path, str | None]]:
    """Return the file of a country's deaths and that of its exposures, with their names in a zip.

    The `folder` holds downloads, unpacked or not, or is itself a zip archive.
    """
    if not re.fullmatch(r"\w{1,20}", code):
        raise InputError(f"'hmd' should be a country's code, such as 'USA', not {code!r}")
    if not (folder := folder or os.environ.get("BAYESLONG_HMD")):
        raise InputError(
            f"hmd = {code!r} needs the folder of your downloads from mortality.org: "
            "give --hmd-dir, or set BAYESLONG_HMD"
        )
    found = []
    for product in _PRODUCTS:
        if not (place := next(_places(Path(folder), code, product), None)):
            raise InputError(f"found neither {code}/{product} nor {code}.{product} in {folder}")
        found.append(place)
    return found


def own_sheets(sheets: Sequence[Sheet]) -> Sequence[Sheet]:
    """Of the many products in a download, keep the period 1x1 deaths and exposures."""
    endings = tuple(mark + product for mark in "/." for product in _PRODUCTS)
    own = [sheet for sheet in sheets if f"/{sheet.name}".endswith(endings)]
    if len(own) > len(_PRODUCTS):
        raise InputError("it holds several countries; give it as --hmd-dir, and choose with 'hmd'")
    return own or sheets


def _places(root: Path, code: str, product: str) -> Iterator[tuple[Path, str | None]]:
    bulk = f"{code}.{product}"
    ends = [f"{code}/{product}", f"{code}/STATS/{product}", bulk]
    folders = Path(product).stem, product.partition("_")[0].lower()
    within = [*ends, f"{code}/{bulk}", f"{folders[0]}/{bulk}", f"{folders[1]}/{folders[0]}/{bulk}"]
    yield from ((root / name, None) for name in within if (root / name).is_file())
    for archive in [root] if root.is_file() else sorted(root.glob("*.zip")):
        with located(str(archive)):
            names = members_of(archive)
        own = [*ends, product] if archive.stem == code else ends
        yield from ((archive, n) for n in names if any(f"/{n}".endswith(f"/{end}") for end in own))
