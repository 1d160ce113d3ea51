import pickle

import numpy as np
import pytest
import qnsolve
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

START = [-1.2, 1, 0.5]
ZDC = qnsolve.scipy_method("zdc")
each_method = pytest.mark.parametrize("method", [qnsolve.scipy_method(), ZDC], ids=["auto", "zdc"])


@pytest.mark.parametrize("name", ["auto", "bfgs", "lbfgs", "zdc", "sr1", "ea1", "newton", "interior"])
@pytest.mark.parametrize(
    "derivatives",
    [{}, {"jac": "2-point"}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}, {"hessp": rosen_hess_prod}],
)
def test_every_set_of_derivatives(name, derivatives):
    result = minimize(rosen, START, method=qnsolve.scipy_method(name), **derivatives)
    assert isinstance(result, OptimizeResult) and (result.success, result.status) == (True, 0)
    assert_allclose(result.x, 1, rtol=1e-6)
    assert_allclose(result.jac, rosen_der(result.x), atol=1e-6)
    assert "exact" not in result.message and ("differences" in result.message) == ("hess" not in derivatives)


def test_args_counts_and_a_gradient_with_the_value():
    points = []

    def both(x, centre, scale):
        points.append(x)
        return scale * np.sum((x - centre) ** 2), 2 * scale * (x - centre)

    assert_allclose(minimize(both, [0, 0], ([3, 4], 2), jac=True, method=ZDC).x, [3, 4])
    points.clear()
    result = minimize(lambda x, centre: both(x, centre, 1)[:1], 0, args=5, method=ZDC)
    assert (result.nfev, result.njev) == (len(points), 0) and result.x == pytest.approx([5])


def test_a_method_file(tmp_path):
    (tmp_path / "mine.qnm").write_text("param tau = 0\nupdate s, y + tau*s")
    method = pickle.loads(pickle.dumps(qnsolve.scipy_method(tmp_path / "mine.qnm", tau=1e-9)))
    assert_allclose(minimize(rosen, START, jac=rosen_der, method=method).x, 1, rtol=1e-6)
    with pytest.raises(qnsolve.Error, match="unknown method"):
        qnsolve.scipy_method("nelder-mead")


@each_method
@pytest.mark.parametrize("bounds", [[(None, 0.5), (0, None)], Bounds([-np.inf, 0], [0.5, np.inf]), Bounds(-2, 0.5)])
def test_bounds_are_never_crossed(method, bounds):
    def inside(x):
        assert x[0] <= 0.5
        return rosen(x)

    result = minimize(inside, [2, 2], bounds=bounds, method=method)
    assert result.success and result.x[0] == 0.5 and result.x[1] == pytest.approx(0.25)


def squares(x):
    return x @ x


@each_method
@pytest.mark.parametrize(
    "constraints",
    [
        [
            {"type": "ineq", "fun": lambda x: np.prod(x) - 25},
            {"type": "eq", "fun": lambda x, r: x @ x - r, "args": (40,)},
        ],
        (NonlinearConstraint(np.prod, 25, np.inf), NonlinearConstraint(squares, 40, 40, lambda x: 2 * x)),
        NonlinearConstraint(lambda x: [np.prod(x), x @ x], [25, 40], [np.inf, 40]),
    ],
)
def test_problem_71_of_hock_and_schittkowski(method, constraints):
    def objective(x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    result = minimize(objective, [1, 5, 5, 1], bounds=[(1, 5)] * 4, constraints=constraints, method=method)
    assert result.success and result.maxcv < 1e-9
    assert_allclose(result.x, [1, 4.7429994, 3.8211503, 1.3794082], rtol=1e-6)
    assert_allclose(result.multipliers, [0.5522937, -0.1614686], rtol=1e-5)


@each_method
@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[1, 2]], 5),
        LinearConstraint(sparse.csr_array([[1, 2], [1, 0]]), [5, -9], [5, 9]),
        {"type": "ineq", "fun": lambda x: x[0] + 2 * x[1] - 5, "jac": lambda x: [1, 2]},
    ],
)
def test_linear_constraints(method, constraints):
    result = minimize(squares, [0, 0], constraints=constraints, method=method)
    assert result.success and result.x == pytest.approx([1, 2])


def test_constraints_in_conflict():
    result = minimize(squares, [0, 0], constraints=LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 3]), method=ZDC)
    assert not result.success and result.message.startswith("infeasible")


def test_tolerances_and_limits():
    loose, tight = (minimize(rosen, START, tol=tol, method=ZDC) for tol in (1e-2, 1e-15))
    assert loose.success and tight.success and loose.nit < tight.nit
    result = minimize(rosen, START, method=ZDC, options={"maxiter": 4})
    assert (result.success, result.status, result.nit) == (False, 1, 4) and "`maxiter`" in result.message
    with pytest.warns(OptimizeWarning, match="ftol"):
        minimize(rosen, START, method=ZDC, options={"ftol": 1e-3})


def test_callbacks_of_both_forms():
    points = []
    result = minimize(rosen, START, jac=rosen_der, method=ZDC, callback=points.append)
    assert len(points) == result.nit and rosen(points[0]) < rosen(START)

    def stop(intermediate_result):
        assert intermediate_result.fun == pytest.approx(rosen(intermediate_result.x))
        if intermediate_result.fun < 1:
            raise StopIteration

    result = minimize(rosen, START, method=ZDC, callback=stop)
    assert (result.success, result.status) == (False, 99) and 1e-3 < result.fun < 1


@each_method
@pytest.mark.parametrize("calls", [0, 30, 60])
def test_an_exception_passes_through_unchanged(method, calls):
    error, left = KeyError("mine"), [calls]

    def failing(x):
        left[0] -= 1
        if left[0] < 0:
            raise error
        return rosen(x)

    with pytest.raises(KeyError) as raised:
        minimize(failing, START, method=method)
    assert raised.value is error and left == [-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"fun": lambda x: x}, "returned 3 numbers"),
        ({"fun": lambda x: None}, "returned None"),
        ({"fun": lambda x: np.nan}, "not finite at the start"),
        ({"jac": lambda x: x[:2]}, "has 2 entries, but needs 3"),
        ({"bounds": [(0, 1)] * 2}, "2 limits for 3 variables"),
        ({"bounds": [(1, 0)] * 3}, "no number lies within"),
        ({"constraints": {"type": "le", "fun": sum}}, "`eq` or `ineq`"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(qnsolve.Error, match=cause):
        minimize(**{"fun": rosen, "x0": START, "method": ZDC, **arguments})
