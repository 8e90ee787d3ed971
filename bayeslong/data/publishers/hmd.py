"""Where the Human Mortality Database's downloads keep a country's deaths and exposures.

A folder may hold several downloads, zipped or unpacked. The date in each file's title says which
is the newest, since a country's own zip has no date in its name, and copying changes a file's.
"""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import product
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

from bayeslong.core.errors import InputError, error_context
from bayeslong.core.files import decode
from bayeslong.core.types import PathLike
from bayeslong.data.mortality import titles
from bayeslong.data.tables.sheets import Sheet
from bayeslong.data.tables.sources import contents_of, members_of

_PRODUCTS = "Deaths_1x1.txt", "Exposures_1x1.txt"
# What browsers, archivers and people add to a name: " (1)", " 2", "-2024-02-26", " - Copy".
_SUFFIX = r"(?:[\W_](?:[\W_\d]|copy)*)?"
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)")
_COPY_NUMBER = re.compile(r"\((\d+)\)")


@dataclass(frozen=True, eq=False)
class _Copy:
    """A file of deaths or of exposures in some `download`, which is a zip archive or a folder.

    It is the file at `path`, or a `member` of it. `name` is its place in the user's HMD folder.
    """

    download: Path
    path: Path
    member: str | None
    name: str

    @cached_property
    def lines(self) -> list[str]:
        with error_context(str(self.path)):
            return decode(contents_of(self.path, self.member))[0].splitlines()

    @cached_property
    def last_modified(self) -> date:
        """The date in its title, or the earliest possible one if there is none."""
        return titles.hmd_date("\n".join(self.lines[:3])) or date.min

    @property
    def recency(self) -> tuple[list[tuple[str, ...]], list[int], float]:
        """The lesser signs of a later download: a date in its name, a copy's number, its time."""
        numbers = [int(number) for number in _COPY_NUMBER.findall(self.name)]
        return _DATE_IN_NAME.findall(self.name), numbers, self.path.stat().st_mtime

    def __str__(self) -> str:
        if self.last_modified == date.min:
            return f"{self.name} (no date in its title)"
        return f"{self.name} (last modified {self.last_modified})"


def hmd_files(code: str, folder: PathLike | None) -> list[tuple[Path, str | None]]:
    """Return the file of a country's deaths and that of its exposures, with their names in a zip.

    The `folder` holds downloads, unpacked or not, or is itself a zip archive.
    """
    return newest_files(code, folder)[0]


def newest_files(
    code: str, folder: PathLike | None
) -> tuple[list[tuple[Path, str | None]], list[str]]:
    """Return a country's `hmd_files`, and remarks on the downloads that were passed over."""
    if not re.fullmatch(r"\w{1,20}", code):
        raise InputError(f"'hmd' should be a country's code, such as 'USA', not {code!r}")
    if not (folder := folder or os.environ.get("BAYESLONG_HMD")):
        raise InputError(
            f"hmd = {code!r} needs the folder of your downloads from mortality.org: "
            "give --hmd-dir, or set BAYESLONG_HMD"
        )
    root = Path(folder)
    archives, failures = _archives(root)
    copies = []
    for name in _PRODUCTS:
        found = [*_unpacked(root, code, name), *_zipped(archives, code, name)]
        if not found:
            absence = f"found neither {code}/{name} nor {code}.{name} in {folder}"
            raise InputError("; ".join([absence, *failures]))
        copies.append(found)
    remarks = [f"An archive that may hold newer data was passed over: {why}." for why in failures]
    pairs = list(product(*copies))
    chosen = pairs[0]
    if len(pairs) > 1:
        chosen = max(pairs, key=lambda pair: _preference(pair[0], pair[1], root))
        remarks += _passed_over(code, chosen, copies)
    return [(copy.path, copy.member) for copy in chosen], remarks


def own_sheets(sheets: Sequence[Sheet]) -> Sequence[Sheet]:
    """Of the many products in a download, keep the period 1x1 deaths and exposures."""
    endings = tuple(mark + name for mark in "/." for name in _PRODUCTS)
    own = [sheet for sheet in sheets if f"/{sheet.name}".endswith(endings)]
    if len(own) > len(_PRODUCTS):
        raise InputError("it holds several countries; give it as --hmd-dir, and choose with 'hmd'")
    return own or sheets


def _preference(deaths: _Copy, exposures: _Copy, root: Path) -> tuple[Any, ...]:
    """Rank a pair: one release before a mixture, and then the newer before the older."""
    same_download = deaths.download == exposures.download
    same_date = deaths.last_modified == exposures.last_modified
    # Within a release, files that were put straight into the folder may hold the user's edits.
    is_loose = same_download and deaths.member is None and deaths.download == root
    return (
        same_download or same_date,
        min(deaths.last_modified, exposures.last_modified),
        same_date,
        is_loose,
        same_download,
        deaths.recency,
        exposures.recency,
    )


def _passed_over(code: str, chosen: Sequence[_Copy], copies: list[list[_Copy]]) -> list[str]:
    """Say which files were read, if others differ from them."""
    rivals = [
        (taken, other)
        for taken, found in zip(chosen, copies, strict=True)
        for other in found
        if other.lines != taken.lines
    ]
    if not rivals:
        return []
    if any(other.last_modified > taken.last_modified for taken, other in rivals):
        reason = "the newest that has both deaths and exposures"
    elif any(other.last_modified in (taken.last_modified, date.min) for taken, other in rivals):
        reason = "taken to be the newest, though the dates in the titles do not settle it"
    else:
        reason = "the newest"
    taken_names = " and ".join(dict.fromkeys(map(str, chosen)))
    other_names = ", ".join(dict.fromkeys(str(other) for _, other in rivals))
    return [
        f"The HMD folder holds downloads of {code} that differ. Read {taken_names}, which is "
        f"{reason}, and not {other_names}. To choose, give one zip or folder as --hmd-dir."
    ]


def _archives(root: Path) -> tuple[dict[Path, list[str]], list[str]]:
    """Return the members of each zip archive in a folder, and why any others cannot be opened."""
    if root.is_file():
        with error_context(str(root)):
            return {root: members_of(root)}, []
    archives, failures = {}, []
    for path in sorted(root.glob("[!.]*.[zZ][iI][pP]")):
        try:
            if path.is_file():
                archives[path] = members_of(path)
        except InputError as error:
            failures.append(f"{path}: {error}")
    return archives, failures


def _zipped(archives: dict[Path, list[str]], code: str, name: str) -> Iterator[_Copy]:
    for archive, members in archives.items():
        for member in members:
            if _is_file_of(code, name, PurePosixPath(archive.stem, member), archive.stem):
                yield _Copy(archive, archive, member, archive.name)


def _unpacked(root: Path, code: str, name: str) -> Iterator[_Copy]:
    """Look in the HMD folder, and in each folder that an archiver may have made in it."""
    stem = Path(name).stem
    statistic = stem.partition("_")[0].lower()
    places = [".", "STATS", code, f"{code}/STATS", stem, f"{statistic}/{stem}"]
    folders = sorted(root.glob("[!.]*/"))
    downloads: dict[Path, Path] = {}
    for download in [root, *folders, *(folder / folder.name for folder in folders)]:
        with suppress(OSError):  # A folder that cannot be entered.
            for place in places:
                for path in sorted((download / place).glob(f"*{stem}*.txt")):
                    if path.is_file() and _is_file_of(code, name, path.absolute()):
                        downloads.setdefault(path, download)
    for path, download in downloads.items():
        yield _Copy(download, path, None, path.relative_to(root).as_posix())


def _is_file_of(code: str, name: str, path: PurePath, archive: str = "") -> bool:
    """Tell whether a file is a country's product, by its name, its folder's or its `archive`'s."""
    stem = name.removesuffix(".txt")
    if not (found := re.fullmatch(rf"({code}\.)?{stem}{_SUFFIX}\.txt", path.name, re.IGNORECASE)):
        return False
    folder = path.parent.parent if path.parent.name == "STATS" else path.parent
    owners = (re.fullmatch(code + _SUFFIX, text, re.IGNORECASE) for text in (folder.name, archive))
    return bool(found[1]) or any(owners)
