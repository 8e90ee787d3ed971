"""An output folder, in which earlier results stay as they are until new ones are complete."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bayeslong.core.errors import InputError
from bayeslong.core.files import flush
from bayeslong.inference.store import is_stored

RECORD = "run.json"
POSTERIOR = "posterior.nc"
CURVE = "curve.nc"
MODEL_FOLDERS = "models"
_PRICES, BACKTEST = "prices.csv", "backtest.csv"
_ALWAYS = {_PRICES: ["parameters.csv", "calibration.csv"], BACKTEST: ["backtest_summary.csv"]}
_OPTIONAL = [
    "hedges.csv",
    "model_risk.csv",
    "negotiation.csv",
    "presets.csv",
    "prices.nc",
    "prior_sensitivity.csv",
    "quotes.csv",
    "sources.csv",
]
_UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class OutputFolder:
    """A folder that may hold other people's files too. Only a run's own are replaced or removed.

    Its `main` table tells a pricing's folder from a backtest's.
    """

    path: Path
    main: str = _PRICES

    @property
    def tasks(self) -> Path:
        """Where finished tasks wait until the run is complete."""
        return self.path / _UNFINISHED / "tasks"

    def places_of(self, fit: str | Path) -> tuple[Path, Path]:
        """Return where a fit waits, so that a failed run does not lose it, and where it ends up."""
        return self.path / _UNFINISHED / fit, self.path / fit

    def posteriors(self) -> list[Path]:
        """List the saved fits of mortality, of any model, with those that are waiting first."""
        patterns = POSTERIOR, f"{MODEL_FOLDERS}/*/{POSTERIOR}"
        return [path for root in self.places_of("") for p in patterns for path in root.glob(p)]

    def recover(self) -> None:
        """Finish for a run that was killed while it moved its complete results into place."""
        if self._complete.is_dir():
            with self._locked():
                self._publish()

    def check_writable(self) -> None:
        """Find out now, and not after sampling, if results cannot be written."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise InputError(f"cannot write to the folder {self.path}: {error.strerror}") from None
        if others := _recorded(self.path) & _ALWAYS.keys() - {self.main}:
            raise InputError(
                f"{self.path} holds another command's results, with {min(others)}; choose another "
                "folder with --out"
            )
        self._check_own([RECORD, "report.html", self.main, *_ALWAYS[self.main]])

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield an empty folder, whose files move into place only if the block succeeds.

        One of them must be the `RECORD`, with the names of the others as its "outputs".
        """
        stage = self.path / _UNFINISHED / "partial"
        with self._locked():
            shutil.rmtree(stage, ignore_errors=True)
            stage.mkdir(parents=True)
            try:
                yield stage
                self._check_own(names := listing(stage))
                for name in names:
                    flush(stage / name)
                stage.rename(self._complete)
            finally:
                shutil.rmtree(stage, ignore_errors=True)
            try:
                self._publish()
            except KeyboardInterrupt:  # Too late: some of the earlier results are replaced.
                self._publish()
            shutil.rmtree(stage.parent, ignore_errors=True)

    @property
    def _complete(self) -> Path:
        return self.path / _UNFINISHED / "complete"

    def _publish(self) -> None:
        """Move the complete results into place, the record last. It can be begun again."""
        if (self._complete / RECORD).exists():
            removable = [*listing(self.path / "figures", self.path), *_OPTIONAL]
            removable += listing(self.path / MODEL_FOLDERS, self.path)
            for name in set(removable) & _recorded(self.path) - _recorded(self._complete):
                if not name.endswith(POSTERIOR):  # A fit is costly, and may be wanted again.
                    (self.path / name).unlink(missing_ok=True)
        for name in sorted(listing(self._complete), key=lambda name: name == RECORD):
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self._complete / name).replace(self.path / name)
        shutil.rmtree(self._complete, ignore_errors=True)

    def _check_own(self, names: Iterable[str]) -> None:
        own = _recorded(self.path)
        for name in names:
            path = self.path / name
            is_free = not path.exists() or (path.is_file() and (name in own or is_stored(path)))
            blocked = [each for each in path.parents if each.is_file()] + [path] * (not is_free)
            if blocked:
                raise InputError(
                    f"the results would replace {blocked[0]}, which no earlier run recorded as its "
                    "own; move it, or choose another folder with --out"
                )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Wait for any other run that is writing here, where the system can lock a folder."""
        with ExitStack() as stack:
            with suppress(ImportError, OSError):
                import fcntl

                stack.callback(os.close, descriptor := os.open(self.path, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield


def listing(folder: Path, root: Path | None = None) -> list[str]:
    """List the files under a folder, relative to `root`, which defaults to the folder."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(root or folder).as_posix() for path in files)


def _recorded(folder: Path) -> set[str]:
    """Return the files of the run whose record is in a folder."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        if "bayeslong" in record["versions"]:
            return {RECORD, *record["outputs"]}
    return set()
