"""The top level of a study file, its tables of mortality data, and the paths that it names."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Seed, Spec, as_list
from bayeslong.data.experience import Experience
from bayeslong.data.mortality.readers import ExperienceOptions, load_dataset, read_experience
from bayeslong.data.publishers.hmd import hmd_files

# A table of a study file, as `tomllib` parses it.
TomlTable = dict[str, Any]

_SELECTION_KEYS = {"sex", "ages", "years", "band"}
# The keys that hold a table for each of several names, with a name for messages to suggest.
_EXAMPLE_NAMES = {"models": "m7", "populations": "male", "books": "scheme", "hedges": "swap"}


class StudyFile(Spec):
    """The top level of a study file. Each table is still plain data, for `reading` to check."""

    title: str | None = None
    seed: Seed = 0
    plugins: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    data: TomlTable | None = None
    populations: dict[str, TomlTable] | None = None
    model: TomlTable | None = None
    models: dict[str, TomlTable] | None = None
    sampling: TomlTable = Field(default_factory=dict)
    pricing: TomlTable = Field(default_factory=dict)
    curve: TomlTable | None = None
    backtest: TomlTable | None = None
    instruments: dict[str, TomlTable] = Field(default_factory=dict)
    books: dict[str, TomlTable] = Field(default_factory=dict)
    tables: dict[str, TomlTable | str] = Field(default_factory=dict)
    hedges: dict[str, TomlTable] = Field(default_factory=dict)
    quotes: list[TomlTable] = Field(default_factory=list)
    principles: dict[str, TomlTable] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _check_named_tables(cls, tables: TomlTable) -> TomlTable:
        """Refuse `[model]` beside `[models]`, and `[data]` beside `[populations]`.

        Also refuse `[models]`, `[populations]`, `[books]` or `[hedges]` unless it consists of one
        or more named tables.
        """
        if "models" in tables and "model" in tables:
            raise ValueError("give [model], or several [models.NAME], and not both")
        if "populations" in tables and "data" in tables:
            raise ValueError("give [data], or several [populations.NAME], and not both")
        for key, example in _EXAMPLE_NAMES.items():
            named = tables.get(key)
            if not isinstance(named, dict):
                continue
            are_tables = all(name and isinstance(table, dict) for name, table in named.items())
            if not named or not are_tables:
                raise ValueError(
                    f"each of several {key} needs a table of its own, such as [{key}.{example}]"
                )
        return tables


class DataSource(ExperienceOptions):
    """Where one population's mortality data are, and how to read them.

    It is a study's `[data]`, or one of its `[populations.NAME]`. In each method, `folder` is the
    study file's folder, and `hmd_dir` is the folder of Human Mortality Database downloads.
    """

    dataset: str | None = None
    file: str | None = None
    deaths: str | None = None
    exposures: str | None = None
    hmd: str | None = None

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        """Require exactly one source, and refuse a file's options beside a bundled data set."""
        given = [self.dataset, self.file, self.deaths or self.exposures, self.hmd]
        if sum(map(bool, given)) != 1 or bool(self.deaths) != bool(self.exposures):
            raise ValueError(
                "give exactly one of 'dataset', 'file', 'deaths' with 'exposures', 'hmd'"
            )
        if self.dataset and (unused_keys := self.model_fields_set - {"dataset", *_SELECTION_KEYS}):
            raise ValueError(f"{min(unused_keys)!r} is for a file, so it would not be used")
        return self

    def location(self, folder: Path, hmd_dir: Path | None) -> dict[str, Any]:
        """Return the keyword arguments that tell `read_experience` where the files are."""
        if self.hmd:
            return {"hmd": self.hmd, "hmd_dir": hmd_dir}
        given = {"source": self.file, "deaths": self.deaths, "exposures": self.exposures}
        return {name: resolve_path(path, folder) for name, path in given.items() if path}

    def files(self, folder: Path, hmd_dir: Path | None) -> list[Path]:
        """Return the paths of the files that hold the data. A bundled data set has none."""
        if self.hmd:
            return [path for path, _ in hmd_files(self.hmd, hmd_dir)]
        return [*self.location(folder, hmd_dir).values()]

    def read(self, folder: Path, hmd_dir: Path | None) -> Experience:
        """Read the experience from the bundled set, or from the files."""
        if self.dataset:
            return load_dataset(self.dataset, **self.model_dump(include=_SELECTION_KEYS))
        options = self.model_dump(include=set(ExperienceOptions.model_fields))
        return read_experience(**self.location(folder, hmd_dir), **options)


def as_file_table(value: Any) -> TomlTable:
    """Return a table as it is, or turn a file's name into a table with just the key `file`."""
    return value if isinstance(value, dict) else {"file": value}


def resolve_path(path: object, folder: Path) -> Path:
    """Expand `~` and `$VARIABLES` in a study's path. A relative path starts from `folder`."""
    if not isinstance(path, str) or "\0" in path:
        raise InputError(f"a path should be text, not {path!r}")
    expanded = os.path.expandvars(path)
    resolved = folder / os.path.expanduser(expanded)  # noqa: PTH111 (pathlib's raises on "~name")
    if (unset := re.search(r"\$\{?(\w+)", expanded)) and not resolved.exists():
        raise InputError(f"{path!r} needs the environment variable {unset[1]}, which is not set")
    return resolved
