"""The estimators, against scikit-learn's own checks and its own fits of the same models."""

import pickle
import warnings

import numpy as np
import pytest
import yaml

import dcsolve

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from dcsolve.sklearn import Classifier, Regressor

LINEAR = {"data": {"lam": 0.01}, "variables": {"w": "columns(X)", "b": {}}}
RIDGE = LINEAR | {"minimize": "sum_squares(X @ w + b - y) + lam * sum_squares(w)"}
LASSO = LINEAR | {"minimize": "sum_squares(X @ w + b - y) / (2 * rows(X)) + lam * norm1(w)"}
LOGISTIC = LINEAR | {"minimize": "sum(logistic(-y * (X @ w + b))) + lam * sum_squares(w) / 2"}
AFFINE = "X @ w + b"

random = np.random.default_rng(0)
X = random.normal(size=(40, 5)) * [1, 10, 0.1, 1, 1]
y = X @ [2, 0.1, 0, 0, -1] + 3 + random.normal(size=40)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [Regressor(RIDGE, AFFINE), Classifier(LOGISTIC, AFFINE, lam=1)], ids=type)
def test_scikit_learns_checks(estimator):
    checks = check_estimator(estimator, on_fail=None)
    assert [(check["check_name"], check["exception"]) for check in checks if check["status"] == "failed"] == []


@pytest.mark.parametrize("kind", ["dict", "file", "problem"])
def test_a_grid_search_in_a_pipeline_agrees_with_the_lasso(kind, tmp_path):
    complete = LASSO | {"data": {"X": "absent.csv", "y": "X[:, 0]", "lam": 1}}
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(complete, sort_keys=False))
    loaded = dcsolve.load(complete, set={"X": np.eye(2)})
    model, levels = {"dict": LASSO, "file": tmp_path / "p.yaml", "problem": loaded}[kind], [0.01, 0.1, 1]
    pipeline = make_pipeline(StandardScaler(), Regressor(model, predict=AFFINE))
    ours = GridSearchCV(pipeline, {"regressor__lam": levels}, cv=3, n_jobs=2 if kind == "problem" else 1).fit(X, y)
    theirs = GridSearchCV(make_pipeline(StandardScaler(), Lasso(tol=1e-12)), {"lasso__alpha": levels}, cv=3).fit(X, y)
    assert ours.cv_results_["mean_test_score"] == pytest.approx(theirs.cv_results_["mean_test_score"], abs=1e-6)
    assert pickle.loads(pickle.dumps(ours)).predict(X) == pytest.approx(theirs.predict(X), abs=1e-6)


@pytest.mark.parametrize("cuts", [[3], [2, 4]])
def test_classes_agree_with_logistic_regression(cuts):
    labels = np.array(["low", "mid", "high"])[np.digitize(y, cuts)]
    ours = Classifier(LOGISTIC, AFFINE, lam=2).fit(X, labels)
    theirs = OneVsRestClassifier(LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-12)).fit(X, labels)
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-5)
    assert ours.predict(X).tolist() == theirs.predict(X).tolist()


def test_parameters():
    estimator = Regressor(RIDGE, AFFINE)
    assert estimator.get_params() == {"problem": RIDGE, "predict": AFFINE, "options": None, "lam": 0.01}
    assert clone(estimator).set_params(problem=RIDGE | {"data": {"lam": 7}}).lam == 7
    estimator.lam = 30
    assert clone(estimator).fit(X, y).result_["w"] == pytest.approx(Ridge(30).fit(X, y).coef_)
    with pytest.raises(ValueError, match="Did you mean `lam`"):
        estimator.set_params(lamb=1).fit(X, y)


def test_data_stay_as_fitted_and_definitions_follow_new_rows():
    model = {
        "data": {"centre": "mean(X, axis=0)", "level": "mean(y)"},
        "variables": {"w": "columns(X)"},
        "define": {"Z": "X - centre", "fitted": "Z @ w + level", "error": "fitted - y"},
        "minimize": "sum_squares(error) + sum_squares(w)",
    }
    assert Regressor(model, "fitted").fit(X, y).predict(X[:1] + 9) == pytest.approx(
        Ridge().fit(X, y).predict(X[:1] + 9)
    )
    model["data"]["Z"] = model["define"].pop("Z")
    with pytest.raises(dcsolve.InputError, match="under `define`"):
        Regressor(model, "fitted").fit(X, y)


def test_a_frame_labels_the_coefficients():
    frame = pytest.importorskip("pandas").DataFrame(X, columns=list("abcde"))
    model = RIDGE | {"variables": {"w": {"shape": "columns(X)", "labels": "X"}, "b": {}}}
    assert Regressor(model, AFFINE).fit(frame, y).result_["w"].index.tolist() == list("abcde")
    listed = RIDGE | {"variables": {"w": {"shape": 5, "labels": list("abcde")}, "b": {}}}
    with warnings.catch_warnings(action="error", category=UserWarning):
        Regressor(listed, AFFINE).fit(frame, y).fit(frame.rename(columns=str.upper), y)
    with pytest.warns(UserWarning, match="labels: X"):
        Regressor(listed, AFFINE).fit(frame[list("edcba")], y)


def test_what_is_not_solved_is_said():
    with pytest.warns(ConvergenceWarning, match="max-iterations"):
        Regressor(LASSO, AFFINE, options={"max_iterations": 0}).fit(X, y)
    with pytest.raises(dcsolve.InputError, match="infeasible"):
        Regressor(RIDGE | {"subject_to": ["b >= 1", "b <= 0"]}, AFFINE).fit(X, y)


def test_slips_of_the_caller_are_named():
    with pytest.warns(UserWarning, match=r"X @ w \+ b"):
        Regressor(RIDGE).fit(X, y)
    with pytest.raises(dcsolve.InputError, match="options="):
        Regressor(RIDGE, AFFINE, search=0).fit(X, y)
    with pytest.raises(dcsolve.InputError, match="predict="):
        Regressor({"variables": {"v": 5}, "minimize": "sum_squares(X @ v - y)"}).fit(X, y)
