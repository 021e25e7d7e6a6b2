"""scikit-learn estimators from any model that has the data entries `X` and `y`."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ModuleNotFoundError("dcsolve.sklearn needs scikit-learn: install dcsolve[sklearn]", name="sklearn")

from dcsolve.sklearn.estimators import Classifier, Regressor

__all__ = ["Classifier", "Regressor"]
