"""The model classes that are defined, so that a study file or a stored fit can name one.

A model's class joins by being defined. A built-in model is known by its `kind`. A user's is
also known by its class's module and name, which a stored file records in place of any code.
"""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import from_table
from bayeslong.core.user_code import class_path, code_digest, is_built_in

if TYPE_CHECKING:
    from bayeslong.mortality.base import MortalityModel

#: The key under which a model's table holds the `class_path` of a class that is not built in.
CLASS_KEY = "class"
#: The key under which it holds that model's `formula`, which shows whether the class has changed.
FORMULA_KEY = "formula"
#: The key under which it holds the `code_digest` of that class.
CODE_KEY = "code"

_DEFINED: list[type["MortalityModel"]] = []


def register(model_class: type["MortalityModel"]) -> None:
    """Record a model class.

    If a class is defined again, as happens in a notebook, `model_from_table` takes the latest.
    """
    _DEFINED.append(model_class)


def built_in_models() -> list[type["MortalityModel"]]:
    """List the package's own models, leaving out their abstract base classes."""
    return [cls for cls in _DEFINED if is_built_in(cls) and not inspect.isabstract(cls)]


def model_from_table(table: Mapping[str, Any]) -> "MortalityModel":
    """Make the model that a table describes, as its `to_table` or a study file gives it.

    Raises
    ------
    InputError
        If the table's class has not been defined, or its terms do not suit that class.

    Warns
    -----
    BayeslongWarning
        If a user's class now has another module, formula or code than the table records.
    """
    terms = dict(table)
    path = terms.pop(CLASS_KEY, None)
    user_classes = [cls for cls in _DEFINED if not (is_built_in(cls) or inspect.isabstract(cls))]
    same_kind = [cls for cls in user_classes if cls.kind == terms.get("kind")]
    if path is None:
        # Of two classes with one kind the later is taken, so a built-in one cannot be displaced.
        return from_table(terms, [*same_kind, *built_in_models()])
    formula = terms.pop(FORMULA_KEY, None)
    code = terms.pop(CODE_KEY, None)
    # A class that was saved from a script or a notebook may since have moved into a module.
    candidates = [cls for cls in same_kind if class_path(cls) == path] or same_kind
    if not candidates:
        raise InputError(
            f"the model {terms.get('kind')!r} is the class {path}, which is not defined here; "
            "import or define that class first"
        )
    model = from_table(terms, candidates)
    if formula is not None and formula != model.formula:
        warn(
            f"The fit was saved with the model {formula}, but {class_path(type(model))} is now "
            f"{model.formula}. If those differ in more than notation, its prices will be wrong: "
            "restore the class, or fit again."
        )
    elif class_path(type(model)) != path:
        warn(f"The fit was saved with the class {path}, and now uses {class_path(type(model))}.")
    elif code is not None and code != code_digest(type(model)):
        warn(
            f"The code of {path} has changed since the fit was saved. If that changes what its "
            "draws mean, its prices will be wrong: restore the class, or fit again."
        )
    return model
