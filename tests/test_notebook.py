"""Results as arrays and summaries, and the progress of a solve."""

import sys
from pathlib import Path

import numpy as np
import pytest

import dcsolve
from dcsolve import Result

CIRCLE = {
    "variables": {"x": {"shape": 2, "labels": ["east", "north"]}},
    "define": {"length": "norm2(x)"},
    "minimize": "sum(exp(x))",
    "subject_to": "sum_squares(x - 3) == 2",
}


def test_arrays_and_series(monkeypatch):
    result = dcsolve.solve(CIRCLE)
    assert result["length"] == pytest.approx(8**0.5) and "length" in result and "y" not in result
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "pandas", raising=False)
        assert type(result["x"]) is np.ndarray
        result["x"][:] = 0
    assert result.variables["x"] == pytest.approx([2, 2])
    with pytest.raises(KeyError, match="Did you mean `length`"):
        result["lenght"]
    pytest.importorskip("pandas")
    assert result["x"].to_dict() == pytest.approx({"east": 2, "north": 2})
    table = Result(variables={"W": [[1, 2], [3, None], [5, 6]]}, labels={"W": ["a", "b"]})["W"]
    assert table["a"].tolist() == [1, 3, 5] and np.isnan(table["b"][1])


def test_summaries_are_short_and_keep_text_as_text():
    variables = {"<b>": [[0.0, 2.5]] * 500, "s": 1.25, "v": [1, 2]} | {f"x{k}": 0 for k in range(100)}
    result = Result(status="feasible", message="a < b", objective=1.5, variables=variables)
    assert str(result).splitlines()[0] == "feasible: a < b" and len(str(result).splitlines()) < 15
    for fact in ("500 x 2 entries, 500 nonzero, from 0 to 2.5", "1.25", "[1, 2]", "97 more"):
        assert fact in str(result) and fact in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert str(Result(status="error", message="no file")).startswith("error: no file")


def test_progress_goes_to_stderr_when_asked(capsys):
    dcsolve.solve(CIRCLE)
    assert capsys.readouterr() == ("", "")
    result = dcsolve.solve(CIRCLE, verbose=True)
    out, err = capsys.readouterr()
    assert not out and err.split()[:2] == ["outer", "objective"] and err.endswith(f"{result}\n")


def test_a_callback_sees_each_iteration_and_may_stop_the_run():
    states = []
    whole = dcsolve.solve(CIRCLE, callback=states.append, trace=True)
    assert len(states) > 1 and states == [event for event in whole.trace if event["event"] == "iteration"]
    for trace in (False, True):
        early = dcsolve.solve(CIRCLE, callback=lambda state: np.True_, trace=trace, starts=50)
        assert (early.termination, early.iterations["outer"], early.signal) == ("interrupted", 1, None)
        assert dcsolve.verify(CIRCLE, early).accepted


def test_an_error_in_a_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        dcsolve.solve(CIRCLE, callback=lambda _: 1 / 0)


def test_a_problem_shows_its_size_and_keywords_that_belong_elsewhere_say_where():
    model = {"name": "p", "data": {"lam": 1}, "variables": {"x": [2, 3]}, "subject_to": "0 <= x[0] <= lam"}
    assert repr(dcsolve.load(model)) == "Problem(name='p', variables=6, rows=6)"
    assert len(repr(dcsolve.load(Path(__file__).parent / "fixtures" / "format-1" / "box.nl"))) < 80
    for keyword, remedy in (("lam", "with_data"), ("relax", "load")):
        with pytest.raises(dcsolve.InputError, match=remedy):
            dcsolve.solve(model, **{keyword: 1})
