"""An output folder, in which earlier results stay as they are until new ones are complete.

A run works in the subfolder `.unfinished`. It writes its results to `partial`, renames that folder
to `complete`, and then moves each file into place. Any file that it replaces is first copied to
`earlier`. So a failed move can be undone, and if a run is killed during the move, the next run
completes it.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bayeslong.core.errors import InputError
from bayeslong.core.files import sync_to_disk, with_file_name, writing
from bayeslong.core.seal import has_seal_mark

RECORD = "run.json"
POSTERIOR = "posterior.nc"
CURVE = "curve.nc"
MODEL_FOLDERS = "models"
BACKTEST = "backtest.csv"
_PRICES = "prices.csv"
# By each command's main table, other tables that it always writes.
_COMPANION_TABLES = {
    _PRICES: ["parameters.csv", "calibration.csv"],
    BACKTEST: ["backtest_summary.csv"],
}
# What only some studies write. An earlier run's is removed if the new run has none.
_OPTIONAL_OUTPUTS = [
    "backtest_annuities.csv",
    "backtest_years_lived.csv",
    "hedges.csv",
    "loo.csv",
    "model_risk.csv",
    "negotiation.csv",
    "presets.csv",
    "prices.nc",
    "prior_sensitivity.csv",
    "projection.csv",
    "quotes.csv",
    "sources.csv",
]
_UNFINISHED = ".unfinished"
_UNCHANGED = "Earlier results are as they were. Run the command again: it reuses any kept fit."
_HALF_MOVED = "The folder now holds files of two runs. Run the command again to complete the move."


@dataclass(frozen=True)
class OutputFolder:
    """The folder of a run's outputs. Only files that a run wrote are ever replaced or removed.

    Attributes
    ----------
    path
        The folder, which may hold other people's files too.
    main_table
        The file name of the command's main table, which tells a pricing from a backtest.
    """

    path: Path
    main_table: str = _PRICES

    @property
    def tasks(self) -> Path:
        """The folder in which finished tasks are kept until the run is complete."""
        return self.path / _UNFINISHED / "tasks"

    def fit_paths(self, fit: str | Path) -> tuple[Path, Path]:
        """Return two paths for a fit's file: the one used during a run, and the final one."""
        return self.path / _UNFINISHED / fit, self.path / fit

    def saved_posteriors(self) -> list[Path]:
        """List the files of mortality fits, of any model, with those of unfinished runs first."""
        patterns = POSTERIOR, f"{MODEL_FOLDERS}/*/{POSTERIOR}"
        roots = self.fit_paths("")
        return [path for root in roots for pattern in patterns for path in root.glob(pattern)]

    def recover(self) -> None:
        """If an earlier run was killed while moving its results into place, complete that move."""
        if self._complete_folder.is_dir():
            with self._locked():
                self._publish()

    def check_writable(self) -> None:
        """Make the folder, and raise an `InputError` if results cannot be written to it.

        The folder is also refused if it holds the other command's results, or if a file that no run
        wrote has the name of a main output. This is called before sampling, so that no long fit is
        wasted.
        """
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise InputError(f"cannot write to the folder {self.path}: {error.strerror}") from None
        other_main_tables = _COMPANION_TABLES.keys() - {self.main_table}
        if foreign_tables := _recorded_outputs(self.path) & other_main_tables:
            raise InputError(
                f"{self.path} holds another command's results, with {min(foreign_tables)}; choose "
                "another folder with --out"
            )
        self._check_replaceable(
            [RECORD, "report.html", self.main_table, *_COMPANION_TABLES[self.main_table]]
        )

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield an empty folder, whose files move into place only if the block succeeds.

        One of the files must be `run.json`, with the names of the others as its "outputs". On
        success the whole of `.unfinished` is deleted, including the tasks and fits that were saved
        there.
        """
        stage = self._partial_folder
        with self._locked():
            shutil.rmtree(stage, ignore_errors=True)
            stage.mkdir(parents=True)
            try:
                yield stage
                names = list_files(stage)
                self._check_replaceable(names)
                for name in names:
                    sync_to_disk(stage / name)
                shutil.rmtree(self._earlier_folder, ignore_errors=True)
                stage.rename(self._complete_folder)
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
    def _partial_folder(self) -> Path:
        """Where results are written. Whatever a run finds here is discarded."""
        return self.path / _UNFINISHED / "partial"

    @property
    def _complete_folder(self) -> Path:
        """Where complete results wait. Whatever a run finds here is moved into place."""
        return self.path / _UNFINISHED / "complete"

    @property
    def _earlier_folder(self) -> Path:
        """Where replaced and removed files wait until all the new ones are in place."""
        return self.path / _UNFINISHED / "earlier"

    def _with_final_name(self, error: OSError) -> OSError:
        """Return an error that names a staged file's destination in place of its temporary path.

        An error about any other file is returned as it is.
        """
        path = Path(str(error.filename))
        if path.is_relative_to(self._partial_folder):
            return with_file_name(error, self.path / path.relative_to(self._partial_folder))
        return error

    def _publish(self) -> None:
        """Move all the complete results into place. If that fails, try to undo it, and raise.

        A note on the `OSError` says whether the earlier results were restored.
        """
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
        shutil.rmtree(self._complete_folder, ignore_errors=True)
        shutil.rmtree(self._earlier_folder, ignore_errors=True)

    def _move_in(self) -> None:
        """Set obsolete files aside, and move the complete results into place, `run.json` last.

        If this is interrupted, calling it again finishes the move.
        """
        for name in self._obsolete_files():
            with writing(self.path / name) as path:
                path.replace(_make_parents(self._earlier_folder / name))
        for name in sorted(list_files(self._complete_folder), key=lambda name: name == RECORD):
            with writing(self.path / name) as path:
                if path.exists():  # It is copied and not moved, so that it is never absent.
                    shutil.copy2(
                        path, _make_parents(self._earlier_folder / name), follow_symlinks=False
                    )
                (self._complete_folder / name).replace(_make_parents(path))

    def _move_back(self) -> None:
        """Undo `_move_in`, and delete the new results.

        If this is interrupted before `complete` is renamed, a later `_move_in` can still finish the
        move.
        """
        for name in _recorded_outputs(self._complete_folder):
            if not (self._complete_folder / name).exists() and (self.path / name).exists():
                (self.path / name).replace(self._complete_folder / name)
        for name in list_files(self._earlier_folder):
            if not (self.path / name).exists():
                (self._earlier_folder / name).replace(self.path / name)
        self._complete_folder.rename(self._partial_folder)
        shutil.rmtree(self._partial_folder, ignore_errors=True)
        shutil.rmtree(self._earlier_folder, ignore_errors=True)

    def _obsolete_files(self) -> list[str]:
        """List the earlier run's files to remove, because the new results do not include them.

        Only optional tables, figures and files under `models/` count, and never a posterior.
        """
        if not (self._complete_folder / RECORD).exists():
            return []
        removable = {*_OPTIONAL_OUTPUTS, *list_files(self.path / "figures", self.path)}
        removable.update(list_files(self.path / MODEL_FOLDERS, self.path))
        dropped = removable & (
            _recorded_outputs(self.path) - _recorded_outputs(self._complete_folder)
        )
        present = (name for name in dropped if (self.path / name).is_file())
        # A fit is costly, and may be wanted again.
        return sorted(name for name in present if not name.endswith(POSTERIOR))

    def _check_replaceable(self, names: Iterable[str]) -> None:
        """Raise an `InputError` if a file that no run wrote is in the way of any of these names."""
        recorded = _recorded_outputs(self.path)
        for name in names:
            path = self.path / name
            is_replaceable = path.is_file() and (name in recorded or has_seal_mark(path))
            blocked = [parent for parent in path.parents if parent.is_file()]
            if path.exists() and not is_replaceable:
                blocked.append(path)
            if blocked:
                raise InputError(
                    f"the results would replace {blocked[0]}, which no earlier run recorded as its "
                    "own; move it, or choose another folder with --out"
                )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Lock the folder for the block, first waiting for any other run that has the lock.

        Where the system cannot lock a folder, the block runs without a lock.
        """
        with ExitStack() as stack:
            with suppress(ImportError, OSError):
                import fcntl

                descriptor = os.open(self.path, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield


def list_files(folder: Path, root: Path | None = None) -> list[str]:
    """List the files under a folder, relative to `root`, which defaults to the folder."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(root or folder).as_posix() for path in files)


def _make_parents(path: Path) -> Path:
    """Make the folders that a file needs, and return its path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _recorded_outputs(folder: Path) -> set[str]:
    """Return the file names that a folder's `run.json` lists as outputs, and "run.json" itself.

    The set is empty if that file is missing, is invalid or was not written by bayeslong.
    """
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        if "bayeslong" in record["versions"]:
            return {RECORD, *record["outputs"]}
    return set()
