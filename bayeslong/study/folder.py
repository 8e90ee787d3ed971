"""An output folder, in which earlier results stay as they are until new ones are complete."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bayeslong.core.errors import InputError

RECORD = "run.json"
POSTERIOR = "posterior.nc"
CURVE = "curve.nc"
MODEL_FOLDERS = "models"
_OPTIONAL = [
    "hedges.csv",
    "negotiation.csv",
    "presets.csv",
    "prices.nc",
    "quotes.csv",
    "sources.csv",
]
_UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class OutputFolder:
    """A folder that may hold other people's files too. Only a run's own are ever removed."""

    path: Path

    def places_of(self, fit: str | Path) -> tuple[Path, Path]:
        """Return where a fit waits, so that a failed run does not lose it, and where it ends up."""
        return self.path / _UNFINISHED / fit, self.path / fit

    def posteriors(self) -> list[Path]:
        """List the saved fits of mortality, of any model, with those that are waiting first."""
        patterns = POSTERIOR, f"{MODEL_FOLDERS}/*/{POSTERIOR}"
        return [path for root in self.places_of("") for p in patterns for path in root.glob(p)]

    def check_writable(self) -> None:
        """Find out now, and not after sampling, if results cannot be written."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise InputError(f"cannot write to the folder {self.path}: {error.strerror}") from None

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield an empty folder, whose files move into place only if the block succeeds."""
        waiting = self.path / _UNFINISHED
        waiting.mkdir(exist_ok=True)
        stage = Path(tempfile.mkdtemp(dir=waiting))
        try:
            yield stage
            self._publish(stage)
            shutil.rmtree(waiting)
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _publish(self, stage: Path) -> None:
        fresh = listing(stage)
        kept = [*listing(self.path / "figures", self.path), *_OPTIONAL]
        kept += listing(self.path / MODEL_FOLDERS, self.path)
        stale = set(kept) & self._recorded() - set(fresh)
        for name in sorted(fresh, key=lambda name: name == RECORD):
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(self.path / name)
        for name in stale:
            if not name.endswith(POSTERIOR):  # A fit is costly, and may be wanted again.
                (self.path / name).unlink(missing_ok=True)

    def _recorded(self) -> set[str]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return set(json.loads((self.path / RECORD).read_text(encoding="utf-8"))["outputs"])
        return set()


def listing(folder: Path, root: Path | None = None) -> list[str]:
    """List the files under a folder, relative to `root`, which defaults to the folder."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(root or folder).as_posix() for path in files)
