"""A user's model on training data, and its prediction for other rows."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcsolve.algebra.arrays import Floats
from dcsolve.api import Source
from dcsolve.expression.problem import Problem
from dcsolve.formats.errors import InputError, InputWarning, Place
from dcsolve.formats.limits import Limits
from dcsolve.formats.records import Entry, is_sparse
from dcsolve.loader.evaluation import data_values, evaluate
from dcsolve.loader.loading import origin_of
from dcsolve.loader.origin import Origin
from dcsolve.loader.sources import open_source
from dcsolve.result import Result

_NAME = re.compile(r"[^\W\d]\w*")
_BESIDE_PRODUCT = re.compile(r"\bX *@ *w *[-+] *(\w+)|(\w+) *[-+] *X *@ *w\b")
_PLACE = Place("predict")


def read_model(source: Source) -> Origin:
    """The model, not yet built: whatever it gives for `X` and `y` is never read, and a dict may leave them out."""
    if isinstance(source, Mapping) and isinstance(data := source.get("data") or {}, Mapping):
        # As tables, they may be named under `labels`.
        source = {**source, "data": {name: f"{name}.csv" for name in "Xy" if name not in data} | dict(data)}
    if isinstance(source, Problem):
        origin = source.origin
    else:
        opened = open_source(source, None, Limits())
        origin = origin_of(opened, {}, None, False, Limits()) if opened.is_document else None
    if origin is None or not {"X", "y"} <= origin.document.data.keys():
        raise InputError("an estimator needs a model with the data entries `X` and `y`", "Give its data these names.")
    return origin


def numbers_of(origin: Origin) -> dict[str, Any]:
    """The data entries that are plain numbers."""
    entries = ((name, entry.value) for name, entry in origin.document.data.items() if name not in ("X", "y"))
    return {name: value for name, value in entries if isinstance(value, int | float)}


def check_linear_prediction(origin: Origin) -> None:
    """The default prediction is `X @ w`, which would silently leave out an intercept."""
    document = origin.document
    if "w" not in document.variables.keys() | document.define.keys():
        raise InputError("the model has no variable `w`", 'Say what it predicts, as in predict="X @ beta + b".')
    entries = filter(None, [document.objective, *document.define.values(), *document.rows.values()])
    terms = {after or before for entry in entries for after, before in _BESIDE_PRODUCT.findall(str(entry.value))}
    for name in sorted(terms & {name for name, fields in document.variables.items() if "shape" not in fields}):
        warnings.warn(
            f'predictions leave out `{name}`. If it is an intercept, give predict="X @ w + {name}".',
            InputWarning,
            stacklevel=4,
        )


def check_labels(result: Result, columns: list[str]) -> None:
    """Labels that the model lists, or takes from a file, do not follow a frame whose columns are in another order."""
    for name, labels in (result.labels or {}).items():
        if len(labels) == len(columns):
            moved = [label for label, column in zip(labels, columns, strict=True) if label != column]
            if not set(moved).isdisjoint(columns):
                cause = f"the labels of `{name}` are not in the order of the columns of X"
                warnings.warn(f"{cause}. Write `labels: X` to take them from X.", InputWarning, stacklevel=4)


@dataclass
class Predictor:
    """`X` is the new data, and definitions follow it. Other data entries, such as a mean of `X`, stay as fitted."""

    entries: dict[str, Entry]
    """The entries that the prediction needs, and last the prediction itself."""
    limits: Limits

    @classmethod
    def of(cls, origin: Origin, result: Result, text: str) -> "Predictor":
        if not isinstance(text, str):
            raise InputError("`predict` is not an expression", 'Give it as text, such as "X @ w + b".')
        needed, definitions = set(_NAME.findall(text)), origin.document.define
        for name in reversed(definitions):
            if name in needed:
                needed.update(_NAME.findall(str(definitions[name].value)))
        values = data_values(origin) | {name: result.array(name) for name in origin.document.variables}
        entries = {name: Entry(value, _PLACE) for name, value in values.items() if name in needed - {"X"}}
        entries |= {name: entry for name, entry in definitions.items() if name in needed}
        predictor = cls(entries | {"the prediction": Entry(text, _PLACE)}, origin.limits)
        # Try another number of rows now: an entry that is tied to the training rows then fails in `fit`.
        predictor(values["X"][[0] * (3 if values["X"].shape[0] == 2 else 2)])
        return predictor

    def __call__(self, X: Any) -> Floats:
        remedy = (
            "It must give a number for each row of X. Entries under `data` keep their training values, so put "
            "under `define` whatever is to be computed from new rows."
        )
        try:
            *_, value = evaluate({"X": Entry(X, _PLACE)} | self.entries, self.limits).values()
        except InputError as error:
            error.remedy = f"{error.remedy} {remedy}" if "shape" in error.cause else error.remedy
            raise
        value = np.array(value.toarray() if is_sparse(value) else value, float)
        if value.shape not in ((X.shape[0],), (X.shape[0], 1)):
            raise InputError(f"`predict` has the shape {value.shape} for {X.shape[0]} rows", remedy)
        return value.ravel()
