"""Where the Human Mortality Database's downloads keep a country's deaths and exposures.

A folder may hold several downloads, zipped or unpacked. The date in each file's title says which
is the newest, since a country's own zip has no date in its name, and copying a file changes its
modification time.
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
from bayeslong.data.publishers.hmd_titles import parse_hmd_title
from bayeslong.data.tables.sheets import Sheet
from bayeslong.data.tables.sources import list_zip_members, read_contents

#: A file on disk and, if that is a zip archive, the name of a member of it.
FileLocation = tuple[Path, str | None]

_FILE_NAMES = "Deaths_1x1.txt", "Exposures_1x1.txt"
# What browsers, archivers and people add to a name: " (1)", " 2", "-2024-02-26", " - Copy".
_COPY_SUFFIX = r"(?:[\W_](?:[\W_\d]|copy)*)?"
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)")
_COPY_NUMBER = re.compile(r"\((\d+)\)")


@dataclass(frozen=True, eq=False)
class _HmdFile:
    """One copy of a country's deaths or exposures.

    Attributes
    ----------
    download
        The zip archive or the folder that it came in.
    path, member
        The file on disk and, if that is an archive, the name within it.
    name
        Its place in the user's HMD folder, for messages.
    """

    download: Path
    path: Path
    member: str | None
    name: str

    @cached_property
    def lines(self) -> list[str]:
        """The lines of the file's text."""
        with error_context(str(self.path)):
            text, _ = decode(read_contents(self.path, self.member))
        return text.splitlines()

    @cached_property
    def last_modified(self) -> date:
        """The date in the file's title, or the earliest possible date if there is none."""
        stated = parse_hmd_title("\n".join(self.lines[:3])).last_modified
        return date.min if stated is None else stated

    @property
    def recency(self) -> tuple[list[tuple[str, ...]], list[int], float]:
        """A sort key that breaks ties between downloads, and is larger for the later one.

        It holds the dates in `name`, the copy numbers in `name` such as "(2)", and the time at
        which the file on disk was modified.
        """
        copy_numbers = [int(number) for number in _COPY_NUMBER.findall(self.name)]
        return _DATE_IN_NAME.findall(self.name), copy_numbers, self.path.stat().st_mtime

    def __str__(self) -> str:
        if self.last_modified == date.min:
            return f"{self.name} (no date in its title)"
        return f"{self.name} (last modified {self.last_modified})"


def hmd_files(code: str, folder: PathLike | None) -> list[FileLocation]:
    """Locate the newest deaths and exposures of the country with an HMD `code`, in that order."""
    locations, _ = choose_hmd_files(code, folder)
    return locations


def choose_hmd_files(code: str, folder: PathLike | None) -> tuple[list[FileLocation], list[str]]:
    """Choose the newest pair among all the downloads of a country's deaths and exposures.

    Parameters
    ----------
    code
        The HMD's code for the country, such as "USA".
    folder
        A folder of downloads, unpacked or not, or one zip archive. It defaults to the environment
        variable `BAYESLONG_HMD`.

    Returns
    -------
    locations
        Where the deaths are, and where the exposures are.
    warnings
        Messages about the downloads that were passed over.
    """
    if not re.fullmatch(r"\w{1,20}", code):
        raise InputError(f"'hmd' should be a country's code, such as 'USA', not {code!r}")
    if not folder:
        folder = os.environ.get("BAYESLONG_HMD")
    if not folder:
        raise InputError(
            f"hmd = {code!r} needs the folder of your downloads from mortality.org: "
            "give --hmd-dir, or set BAYESLONG_HMD"
        )
    root = Path(folder)
    archives, failures = _list_archives(root)
    candidates = []
    for name in _FILE_NAMES:
        copies = [*_unpacked_copies(root, code, name), *_zipped_copies(archives, code, name)]
        if not copies:
            absence = f"found neither {code}/{name} nor {code}.{name} in {folder}"
            raise InputError("; ".join([absence, *failures]))
        candidates.append(copies)
    messages = [f"An archive that may hold newer data was passed over: {why}." for why in failures]
    pairs = list(product(*candidates))
    chosen = pairs[0]
    if len(pairs) > 1:
        chosen = max(pairs, key=lambda pair: _rank_pair(pair[0], pair[1], root))
        messages += _explain_choice(code, chosen, candidates)
    return [(file.path, file.member) for file in chosen], messages


def narrow_hmd_download(sheets: Sequence[Sheet]) -> Sequence[Sheet]:
    """Return just the period 1x1 deaths and exposures among the sheets of an HMD archive.

    If there are no such sheets, return all. Refuse an archive that holds several countries.
    """
    endings = tuple(separator + name for separator in "/." for name in _FILE_NAMES)
    wanted = [sheet for sheet in sheets if f"/{sheet.name}".endswith(endings)]
    if len(wanted) > len(_FILE_NAMES):
        raise InputError("it holds several countries; give it as --hmd-dir, and choose with 'hmd'")
    return wanted if wanted else sheets


def _rank_pair(deaths: _HmdFile, exposures: _HmdFile, root: Path) -> tuple[Any, ...]:
    """Return a sort key that is highest for the pair of files that should be read.

    Files of one release rank above a mixture of releases, and then newer files above older ones.
    """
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


def _explain_choice(
    code: str, chosen: Sequence[_HmdFile], candidates: list[list[_HmdFile]]
) -> list[str]:
    """Return a list of one message on which files were read and why, or [] if no copy differs."""
    rivals = [
        (taken, other)
        for taken, copies in zip(chosen, candidates, strict=True)
        for other in copies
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


def _list_archives(root: Path) -> tuple[dict[Path, list[str]], list[str]]:
    """Return the members of each readable zip archive in `root`, and a message for each other.

    `root` is a folder, or else one archive, which is refused if it cannot be read.
    """
    if root.is_file():
        with error_context(str(root)):
            return {root: list_zip_members(root)}, []
    archives, failures = {}, []
    for path in sorted(root.glob("[!.]*.[zZ][iI][pP]")):
        try:
            if path.is_file():
                archives[path] = list_zip_members(path)
        except InputError as error:
            failures.append(f"{path}: {error}")
    return archives, failures


def _zipped_copies(archives: dict[Path, list[str]], code: str, name: str) -> Iterator[_HmdFile]:
    """Yield each copy of a country's file, such as Deaths_1x1.txt, that is in a zip archive."""
    for archive, members in archives.items():
        for member in members:
            if _is_country_file(code, name, PurePosixPath(archive.stem, member), archive.stem):
                yield _HmdFile(archive, archive, member, archive.name)


def _unpacked_copies(root: Path, code: str, name: str) -> Iterator[_HmdFile]:
    """Yield each copy of a country's file in the HMD folder, or in a folder unpacked into it."""
    stem = Path(name).stem
    statistic = stem.partition("_")[0].lower()
    subfolders = [".", "STATS", code, f"{code}/STATS", stem, f"{statistic}/{stem}"]
    folders = sorted(root.glob("[!.]*/"))
    download_by_path: dict[Path, Path] = {}
    for download in [root, *folders, *(folder / folder.name for folder in folders)]:
        with suppress(OSError):  # A folder that cannot be entered.
            for subfolder in subfolders:
                for path in sorted((download / subfolder).glob(f"*{stem}*.txt")):
                    if path.is_file() and _is_country_file(code, name, path.absolute()):
                        download_by_path.setdefault(path, download)
    for path, download in download_by_path.items():
        yield _HmdFile(download, path, None, path.relative_to(root).as_posix())


def _is_country_file(code: str, name: str, path: PurePath, archive: str = "") -> bool:
    """Tell whether a path is a country's copy of the file `name`.

    The country's `code` may be in the name of the file, of its folder or of its `archive`.
    """
    stem = name.removesuffix(".txt")
    match = re.fullmatch(rf"({code}\.)?{stem}{_COPY_SUFFIX}\.txt", path.name, re.IGNORECASE)
    if not match:
        return False
    if match[1]:
        return True
    folder = path.parent.parent if path.parent.name == "STATS" else path.parent
    return any(
        re.fullmatch(code + _COPY_SUFFIX, text, re.IGNORECASE) for text in (folder.name, archive)
    )
