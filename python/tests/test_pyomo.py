import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.opt import TerminationCondition


def solve(model, options=None, **arguments):
    return pyo.SolverFactory("asl:qnsolve").solve(model, options=options or {}, **arguments).solver


def bowl(sign=1):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(2, None))
    model.gap = pyo.Expression(expr=(model.x - 3) ** 2)
    model.goal = pyo.Objective(expr=sign * (model.gap + model.y**2), sense=sign)
    model.cap = pyo.Constraint(expr=model.x <= 1)
    model.idle = pyo.Constraint(expr=(-5, model.gap + model.y, 50))
    model.dual, model.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", ["auto", "zdc"])
def test_an_optimum_with_its_duals(sign, method):
    model = bowl(sign)
    assert solve(model, {"method": method}).termination_condition == TerminationCondition.optimal
    assert (model.x.value, model.y.value) == pytest.approx((1, 2))
    duals = model.dual[model.cap], model.dual[model.idle], model.ipopt_zL_out[model.y]
    assert duals == pytest.approx((-4 * sign, 0, 4 * sign))


def test_an_infeasible_model_names_its_constraints():
    model = bowl()
    model.floor = pyo.Constraint([7], rule=lambda model, _: model.x >= 2)
    result = solve(model, symbolic_solver_labels=True)
    assert result.termination_condition == TerminationCondition.infeasible
    assert "`cap`" in result.message and "`floor_7`" in result.message


def test_a_limit():
    assert solve(bowl(), {"max_iter": 1}).termination_condition == TerminationCondition.maxIterations


def test_variables_with_no_start_leave_a_bound_where_the_model_is_undefined():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(within=pyo.NonNegativeReals)
    model.goal = pyo.Objective(expr=model.x - 3 * pyo.log(model.x))
    assert solve(model).termination_condition == TerminationCondition.optimal
    assert model.x.value == pytest.approx(3)


def test_integers_are_refused_by_name(caplog):
    model = bowl()
    model.x.domain = pyo.Integers
    with pytest.raises(ApplicationError):
        solve(model)
    assert "integer" in caplog.text
