"""The tables of a study file that have no class of their own elsewhere."""

import os
import re
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Seed, Spec
from bayeslong.data.experience import Experience
from bayeslong.data.mortality.readers import Request, load_dataset, read_experience
from bayeslong.data.publishers.hmd import hmd_files

Table = dict[str, Any]

_SELECTION = {"sex", "ages", "years", "band"}
_NAMED = {"models": "m7", "populations": "male", "books": "scheme", "hedges": "swap"}


class Outline(Spec):
    """The top level."""

    title: str | None = None
    seed: Seed = 0
    data: Table | None = None
    populations: dict[str, Table] | None = None
    model: Table | None = None
    models: dict[str, Table] | None = None
    sampling: Table = Field(default_factory=dict)
    pricing: Table = Field(default_factory=dict)
    curve: Table | None = None
    backtest: Table | None = None
    instruments: dict[str, Table] = Field(default_factory=dict)
    books: dict[str, Table] = Field(default_factory=dict)
    hedges: dict[str, Table] = Field(default_factory=dict)
    quotes: list[Table] = Field(default_factory=list)
    principles: dict[str, Table] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _one_way_to_give_each(cls, tables: Table) -> Table:
        if "models" in tables and "model" in tables:
            raise ValueError("give [model], or several [models.NAME], and not both")
        if "populations" in tables and "data" in tables:
            raise ValueError("give [data], or several [populations.NAME], and not both")
        for key, example in _NAMED.items():
            if isinstance(named := tables.get(key), dict) and (
                not named or not all(name and isinstance(t, dict) for name, t in named.items())
            ):
                raise ValueError(
                    f"each of several {key} needs a table of its own, such as [{key}.{example}]"
                )
        return tables


class Source(Request):
    """`[data]`, or one of the `[populations.NAME]`."""

    dataset: str | None = None
    file: str | None = None
    deaths: str | None = None
    exposures: str | None = None
    hmd: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [self.dataset, self.file, self.deaths or self.exposures, self.hmd]
        if sum(map(bool, given)) != 1 or bool(self.deaths) != bool(self.exposures):
            raise ValueError(
                "give exactly one of 'dataset', 'file', 'deaths' with 'exposures', 'hmd'"
            )
        if self.dataset and (idle := self.model_fields_set - {"dataset", *_SELECTION}):
            raise ValueError(f"{min(idle)!r} is for a file, so it would not be used")
        return self

    def places(self, folder: Path, hmd_dir: Path | None) -> dict[str, Any]:
        """Say where the data are, in `read_experience`'s arguments."""
        if self.hmd:
            return {"hmd": self.hmd, "hmd_dir": hmd_dir}
        given = {"source": self.file, "deaths": self.deaths, "exposures": self.exposures}
        return {name: resolve(path, folder) for name, path in given.items() if path}

    def files(self, folder: Path, hmd_dir: Path | None) -> list[Path]:
        """Find the files."""
        if self.hmd:
            return [path for path, _ in hmd_files(self.hmd, hmd_dir)]
        return [*self.places(folder, hmd_dir).values()]

    def read(self, folder: Path, hmd_dir: Path | None) -> Experience:
        """Read the experience from the bundled set, or from the files."""
        if self.dataset:
            return load_dataset(self.dataset, **self.model_dump(include=_SELECTION))
        options = self.model_dump(include=set(Request.model_fields))
        return read_experience(**self.places(folder, hmd_dir), **options)


def file_table(value: Any) -> Table:
    """Let a file's name stand for a table with that `file` and no options."""
    return value if isinstance(value, dict) else {"file": value}


def resolve(path: object, folder: Path) -> Path:
    """Expand `~` and `$VARIABLES` in a path that is relative to the study file's folder."""
    if not isinstance(path, str) or "\0" in path:
        raise InputError(f"a path should be text, not {path!r}")
    expanded = os.path.expandvars(path)
    found = folder / os.path.expanduser(expanded)  # noqa: PTH111 (pathlib's raises on "~name")
    if (unset := re.search(r"\$\{?(\w+)", expanded)) and not found.exists():
        raise InputError(f"{path!r} needs the environment variable {unset[1]}, which is not set")
    return found
