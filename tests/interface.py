"""What programs may rely on. `python -m tests.interface` adds anything new to the record of it."""

import inspect
import json
import re
from functools import cached_property
from pathlib import Path

import typer

import bayeslong as bl
from bayeslong.analysis.backtesting import BacktestDesign
from bayeslong.analysis.hedging import HedgeCriterion
from bayeslong.cli import app
from bayeslong.inference.sampling import Sampling
from bayeslong.pricing.settings import PricingSettings
from bayeslong.study.tables import DataSource, StudyFile

RECORD = Path(__file__).with_name("interface.json")
REFERENCE = Path(__file__).parents[1] / "docs" / "api.md"


def documented():
    """Return the members of each name in the API reference."""
    rows = re.findall(r"^\| (`.*?)\|(.*)\|$", REFERENCE.read_text(), re.MULTILINE)
    cells = ([re.findall(r"`(\w+)`", cell) for cell in row] for row in rows)
    return {name: members for names, members in cells for name in names}


def arguments(value):
    if hasattr(value, "model_fields"):
        return [*value.model_fields]
    if isinstance(value, cached_property) or not inspect.isroutine(value):
        return []
    own = inspect.signature(value).parameters.values()
    return [x.name for x in own if x.name != "self" and x.kind is not x.VAR_KEYWORD]


def present():
    """Return the arguments of each name and member, each command's flags, and the study's keys."""
    tables = StudyFile, DataSource, Sampling, PricingSettings, BacktestDesign, HedgeCriterion
    found = {f"study {table.kind}": arguments(table) for table in tables}
    for name, members in documented().items():
        found[name] = arguments(value := getattr(bl, name))
        for member in members:
            is_field = member in getattr(value, "__dataclass_fields__", ())
            found[f"{name}.{member}"] = [] if is_field else arguments(getattr(value, member))
    for name, command in typer.main.get_command(app).commands.items():
        found[f"bayeslong {name}"] = [flag for each in command.params for flag in each.opts]
    return found


if __name__ == "__main__":
    record = json.loads(RECORD.read_text())
    for name, words in present().items():
        record[name] = " ".join(dict.fromkeys([*record.get(name, "").split(), *words]))
    RECORD.write_text(json.dumps(record, indent=0) + "\n")
