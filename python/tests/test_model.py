import doctest
import re
from pathlib import Path

import numpy as np
import pytest
import qnsolve
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

ROOT = Path(__file__).parents[2]
ROSENBROCK = "param n = 2; var x[1..n] = -1; minimize sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..n-1)"


def test_derivatives_are_scipys():
    model, x = qnsolve.Model(ROSENBROCK, params={"n": 4}), [0.5, -1, 2, 3]
    assert_allclose(model.start, [-1] * 4)
    assert_allclose(model.value(x), rosen(x))
    assert_allclose(model.gradient(x), rosen_der(x))
    assert_allclose(model.hessian(x), rosen_hess(np.array(x)))
    with pytest.raises(qnsolve.Error, match="the point has 1 entries"):
        model.value([1])


def test_new_data_and_params_hold_for_one_solve():
    text = "data d = 'x'; param shift = [[0, 0]]; var m[1..1, 1..2]; minimize sumsq(m - mean(d.y) - shift)"
    model = qnsolve.Model(text, data={"d": {"y": [1, 3]}})
    changed = model.solve(data={"d": {"y": [5, 6, 7]}}, params={"shift": np.array([[1, 2]])})
    assert_allclose(changed.variables["m"], [[7, 8]])
    assert_allclose(model.solve().variables["m"], [[2, 2]])


def test_constraints_and_reports():
    result = qnsolve.Model(
        "var x = 1, y = 1; maximize x*y; subject to fence: x + y <= 10; report both = [x, y]"
    ).solve()
    assert result.constraints["fence"] == pytest.approx({"slack": 0, "multiplier": 5})
    assert_allclose(result.reported["both"]["value"], [5, 5])
    assert result.covariance is None and result.standard_errors == {}


def test_a_callback_sees_iterates_and_may_stop_or_raise():
    model, seen = qnsolve.Model(ROSENBROCK), []
    result = model.solve(method="zdc", max_iter=3, callback=seen.append)
    assert [progress.iteration for progress in seen] == [0, 1, 2, 3]
    assert_allclose(seen[-1].objective, rosen(seen[-1].x))
    assert result.status == "limit" and "`max_iter`" in result.message
    assert model.solve(callback=lambda progress: progress.iteration == 2).status == "interrupted"
    with pytest.raises(ZeroDivisionError):
        model.solve(callback=lambda _: 1 / 0)


def test_bad_input_names_its_place():
    with pytest.raises(qnsolve.Error, match=r"(?s)unknown name `y`.*1:17"):
        qnsolve.Model("var x; minimize y")
    model = qnsolve.Model(ROSENBROCK)
    for options in [{"method": "zcd"}, {"max_iter": -1}, {"line_search": "x"}, {"start": {"x": None}}]:
        with pytest.raises(qnsolve.Error):
            model.solve(**options)
    with pytest.raises(TypeError, match="maxiter"):
        model.solve(maxiter=3)


def test_the_examples_of_the_manual_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = "\n\n".join(re.findall(r"```pycon\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL))
    test = doctest.DocTestParser().get_doctest(examples, {}, "python.md", None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert (failed, tried > 10) == (0, True)
    assert doctest.testmod(qnsolve).failed == 0
