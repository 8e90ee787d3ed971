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
from bayeslong.core.files import flush, naming_file, writing
from bayeslong.core.seal import has_seal_mark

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
_UNCHANGED = "Earlier results are as they were. Run the command again: it reuses any kept fit."
_HALF_MOVED = "The folder now holds files of two runs. Run the command again to complete the move."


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
        stage = self._partial
        with self._locked():
            shutil.rmtree(stage, ignore_errors=True)
            stage.mkdir(parents=True)
            try:
                yield stage
                self._check_own(names := listing(stage))
                for name in names:
                    flush(stage / name)
                shutil.rmtree(self._earlier, ignore_errors=True)
                stage.rename(self._complete)
            except OSError as error:
                failure = self._with_final_name(error)
                failure.add_note(_UNCHANGED)
                raise failure from None
            finally:
                shutil.rmtree(stage, ignore_errors=True)
            try:
                self._publish()
            except KeyboardInterrupt:  # Too late: some of the earlier results are replaced.
                self._publish()
            shutil.rmtree(stage.parent, ignore_errors=True)

    @property
    def _partial(self) -> Path:
        """Where results are written. Whatever a run finds here is discarded."""
        return self.path / _UNFINISHED / "partial"

    @property
    def _complete(self) -> Path:
        """Where complete results wait. Whatever a run finds here is moved into place."""
        return self.path / _UNFINISHED / "complete"

    @property
    def _earlier(self) -> Path:
        """Where replaced and removed files wait until all the new ones are in place."""
        return self.path / _UNFINISHED / "earlier"

    def _with_final_name(self, error: OSError) -> OSError:
        """Name a staged file in an error by the place that it was meant for."""
        path = Path(str(error.filename))
        if path.is_relative_to(self._partial):
            return naming_file(error, self.path / path.relative_to(self._partial))
        return error

    def _publish(self) -> None:
        """Move all the complete results into place, or if one cannot be, none of them."""
        try:
            self._move_in()
        except OSError as error:
            try:
                self._move_back()
            except OSError:
                error.add_note(_HALF_MOVED)
            else:
                error.add_note(_UNCHANGED)
            raise
        shutil.rmtree(self._complete, ignore_errors=True)
        shutil.rmtree(self._earlier, ignore_errors=True)

    def _move_in(self) -> None:
        """Move the complete results into place, the record last. It can be begun again."""
        for name in self._obsolete():
            with writing(self.path / name) as path:
                path.replace(_with_parents(self._earlier / name))
        for name in sorted(listing(self._complete), key=lambda name: name == RECORD):
            with writing(self.path / name) as path:
                if path.exists():  # It is copied and not moved, so that it is never absent.
                    shutil.copy2(path, _with_parents(self._earlier / name), follow_symlinks=False)
                (self._complete / name).replace(_with_parents(path))

    def _move_back(self) -> None:
        """Undo `_move_in` and drop the new results. Until the last step, it can still complete."""
        for name in _recorded(self._complete):
            if not (self._complete / name).exists() and (self.path / name).exists():
                (self.path / name).replace(self._complete / name)
        for name in listing(self._earlier):
            if not (self.path / name).exists():
                (self._earlier / name).replace(self.path / name)
        self._complete.rename(self._partial)
        shutil.rmtree(self._partial, ignore_errors=True)
        shutil.rmtree(self._earlier, ignore_errors=True)

    def _obsolete(self) -> list[str]:
        """List the earlier run's files that the complete results have no counterpart for."""
        if not (self._complete / RECORD).exists():
            return []
        removable = {*_OPTIONAL, *listing(self.path / "figures", self.path)}
        removable.update(listing(self.path / MODEL_FOLDERS, self.path))
        dropped = removable & (_recorded(self.path) - _recorded(self._complete))
        present = (name for name in dropped if (self.path / name).is_file())
        # A fit is costly, and may be wanted again.
        return sorted(name for name in present if not name.endswith(POSTERIOR))

    def _check_own(self, names: Iterable[str]) -> None:
        own = _recorded(self.path)
        for name in names:
            path = self.path / name
            is_own = path.is_file() and (name in own or has_seal_mark(path))
            blocked = [each for each in path.parents if each.is_file()]
            if path.exists() and not is_own:
                blocked.append(path)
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


def _with_parents(path: Path) -> Path:
    """Make the folders that a file needs, and return its path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _recorded(folder: Path) -> set[str]:
    """Return the files of the run whose record is in a folder."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        if "bayeslong" in record["versions"]:
            return {RECORD, *record["outputs"]}
    return set()
