import pickle

import pyomo.environ as pyo
import pytest

from formulations import InputError
from formulations.tape import ON_ARRAYS, record


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    model.a, model.b = pyo.Param(initialize=2, mutable=True), pyo.Param(initialize=3, mutable=True)
    return model


def replayed(recording, *point):
    return recording.tape.replay(ON_ARRAYS, point, recording.parameter_values())


def test_integers_are_recorded_only_on_request(m):
    with pytest.raises(InputError, match="z is not continuous"):
        record([m.x * m.z])
    assert replayed(record([m.x * m.z], integers=True), 5, 1) == [5]


def test_baked_numbers_and_exponents_stay_constants(m):
    recording = record([0.5 * m.x**3 + 7], numbers_vary=True, baked={0.5})
    assert recording.parameters == [7.0]
    assert replayed(recording, 2) == [11]
    assert recording.tape == record([0.5 * m.x**3 + 9], numbers_vary=True, baked={0.5}).tape


@pytest.mark.parametrize("strict", [False, True])
def test_a_choice_on_a_range_follows_pyomo_and_names_its_node(m, strict):
    choice = pyo.Expr_if(pyo.inequality(1, m.x, m.b, strict=strict), m.x**2, -m.x)
    recording = record([choice])
    for m.x.value in (0, 1, 2, 3, 4):
        assert replayed(recording, m.x.value) == [pyo.value(choice)]
    assert [recording.tape.steps[index][0] for index in recording.nodes] == ["if", "if"]
    assert all(node is choice for node in recording.nodes.values())


def test_a_selection_does_not_depend_on_what_was_recorded_beside_it(m):
    shared = pyo.exp(m.b * m.y)
    crowded = record([m.a + m.x, shared * shared - m.a], [m.x, m.y])
    alone = record([pyo.exp(m.b * m.y) * pyo.exp(m.b * m.y) - m.a], [m.x, m.y])
    tape, kept = crowded.tape.select([1])
    assert tape == alone.tape.select([0])[0]
    assert tape.replay(ON_ARRAYS, (1, 0), crowded.parameter_values()[kept]) == [-1]
    assert crowded.tape.select([0])[1].tolist() == [0]


def test_a_tape_travels_without_its_hash(m):
    tape = record([m.x + m.a]).tape
    copy = pickle.loads(pickle.dumps({tape: 1}))
    assert copy[tape] == 1 and b"_hash" not in pickle.dumps(tape)


def test_a_long_chain_is_recorded_and_a_circular_one_refused(m):
    chain = m.x
    for _ in range(5000):
        chain = chain * m.x
    assert len(record([chain]).tape.select([0])[0].steps) == 5001
    m.e = pyo.Expression(expr=m.x)
    m.e.expr = m.e * 2
    with pytest.raises(InputError, match="in terms of itself"):
        record([m.e])
