"""The two estimators. Their parameters are not known before the model is, so they are kept in a dict."""

import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from dcsolve.algebra.arrays import Floats
from dcsolve.api import Source, solve
from dcsolve.formats.data_files.frames import is_pandas
from dcsolve.formats.errors import InputError
from dcsolve.result import Result
from dcsolve.settings import SETTINGS
from dcsolve.sklearn.model import Predictor, check_labels, check_linear_prediction, numbers_of, read_model

_LINEAR = "X @ w"
_ARRAYS: dict[str, Any] = {"accept_sparse": "csr", "dtype": np.float64}


class _Estimator(BaseEstimator):
    def __init__(
        self, problem: Source, predict: str = _LINEAR, *, options: Mapping[str, Any] | None = None, **data: Any
    ) -> None:
        self._given = {"problem": problem, "predict": predict, "options": options, **data}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """What was given, and the numbers in the model's own data."""
        with suppress(InputError):  # it is for `fit` to refuse a model
            return numbers_of(read_model(self._given["problem"])) | self._given
        return dict(self._given)

    def set_params(self, **params: Any) -> Self:
        self._given = self._given | params
        return self

    def __getattr__(self, name: str) -> Any:
        if _is_parameter(name):
            given = vars(self).get("_given", {})
            if name in given or (given and name in (given := self.get_params())):
                return given[name]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if _is_parameter(name) and not hasattr(type(self), name):
            self.set_params(**{name: value})
        else:
            super().__setattr__(name, value)

    def __sklearn_clone__(self) -> Self:
        """The model's own numbers are not passed on: they would override those of a model that is set later."""
        return type(self)(**{name: clone(value, safe=False) for name, value in self._given.items()})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _solved(self, given_X: Any, X: Any, targets: list[Floats]) -> list[Result]:
        """A result for each target. `X` is `given_X` as it was validated."""
        data = dict(self._given)
        source, predict, options = data.pop("problem"), data.pop("predict"), data.pop("options")
        if not data.keys().isdisjoint("Xy"):
            raise InputError("`X` and `y` are no parameters of an estimator", "Give them to `fit`.")
        model = read_model(source)
        for name in data.keys() & (SETTINGS.keys() - model.document.data.keys()):
            raise InputError(f"`{name}` is a setting, not a data entry", f'Write options={{"{name}": ...}}.')
        if predict == _LINEAR:
            check_linear_prediction(model)
        labelled = type(given_X)(X, columns=given_X.columns) if is_pandas(given_X) and not issparse(X) else X
        model = model.with_data(data | {"X": labelled})
        results, predictors = [], []
        for target in targets:
            origin = model.with_data({"y": target})
            results.append(_usable(solve(origin.problem(time.perf_counter()), **(options or {}))))
            predictors.append(Predictor.of(origin, results[-1], predict))
        check_labels(results[0], list(getattr(self, "feature_names_in_", ())))
        self._predictors = predictors
        return results

    def _predictions(self, X: Any) -> Floats:
        """A column for each target."""
        check_is_fitted(self, "_predictors")
        X = validate_data(self, X, reset=False, **_ARRAYS)
        return np.column_stack([predictor(csr_array(X) if issparse(X) else X) for predictor in self._predictors])


class Regressor(RegressorMixin, _Estimator):
    """`fit` solves `problem` with its data entries `X` and `y` replaced, and keeps the result as `result_`.

    `predict` is an expression in `X`, the variables and the definitions. `options` are the keywords of `dcsolve.solve`.
    Every other data entry is a parameter.
    """

    def fit(self, X: Any, y: Any) -> Self:
        matrix, y = validate_data(self, X, y, y_numeric=True, **_ARRAYS)
        (self.result_,) = self._solved(X, matrix, [y.astype(float)])
        return self

    def predict(self, X: Any) -> Floats:
        return self._predictions(X)[:, 0]


class Classifier(ClassifierMixin, _Estimator):
    """As `Regressor`, where `y` is -1 or 1 and `predict` is a score that is positive for the class 1.

    With more than two classes, each is fitted against the rest. `results_` has the result of each solve.
    """

    def fit(self, X: Any, y: Any) -> Self:
        matrix, y = validate_data(self, X, y, **_ARRAYS)
        check_classification_targets(y)
        classes = np.unique(y)
        if len(classes) < 2:
            raise InputError("`y` has only one class", "A classifier needs samples of at least two.")
        chosen = classes[1:] if len(classes) == 2 else classes
        self.results_ = self._solved(X, matrix, [np.where(y == label, 1.0, -1.0) for label in chosen])
        self.classes_ = classes
        return self

    def decision_function(self, X: Any) -> Floats:
        scores = self._predictions(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Any:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]


def _is_parameter(name: str) -> bool:
    return not (name.startswith("_") or name.endswith("_"))


def _usable(result: Result) -> Result:
    if result.signal:  # a grid search must not go on with the next fit
        raise KeyboardInterrupt
    if result.status in ("infeasible", "unbounded"):
        raise InputError(f"the model is {result.status} on these data", str(result.message))
    if result.status != "solved":
        warnings.warn(f"dcsolve: {result.message}", ConvergenceWarning, stacklevel=4)
    return result
