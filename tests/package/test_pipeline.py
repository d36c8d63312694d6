"""What users write in an equation compiles as it would with Numba alone."""

import numba
import numpy as np
import pytest

from gym_gensync.compiled.jit import entry_point, equation, subroutine, summation
from gym_gensync.compiled.maths import sincos, wrap


@equation
def _scaled(value, factor=2.0, *more):
    return value * factor + len(more)


@subroutine
def _checked(value):
    if value < 0:
        raise ValueError("negative")
    print("got", value)

    def twice():
        return 2 * value

    return twice()


@equation
def _entry(mixed, place):
    return mixed[place]


def compiled(function):
    return entry_point(function, cache=False)


def test_defaults_keywords_and_constants_reach_an_equation():
    def caller(value):
        return _scaled(value), _scaled(factor=3.0, value=value), _entry((1, 2.5), 1)

    assert compiled(caller)(1.5) == caller(1.5) == (3.0, 4.5, 2.5)


def test_a_called_function_may_print_raise_and_have_an_inner_one(capsys):
    caller = compiled(lambda value: _checked(value) + 1)
    assert caller(3) == 7
    assert capsys.readouterr().out == "got 3\n"
    with pytest.raises(ValueError, match="negative"):
        caller(-1)


def test_a_mistake_in_an_equation_is_named():
    broken = equation(lambda value: value.no_such_field)
    with pytest.raises(numba.TypingError, match="no_such_field"):
        compiled(lambda value: broken(value))(1.0)


def test_plain_numba_can_call_equations_that_share_others():
    def caller(angle):
        return wrap(angle), sincos(angle)[0], sincos(wrap(angle))[1]

    plain, ours = numba.njit(caller), compiled(lambda angle: wrap(angle))
    for angle in np.random.default_rng(0).uniform(-50, 50, 20):
        assert plain(angle) == caller(angle)
        assert ours(angle) == wrap(angle)


def test_a_summation_lends_its_freedom_to_nothing_that_it_calls():
    cancels = equation(lambda large, small: (large + small) - large)
    loose = summation(lambda large, small: cancels(large, small))
    assert compiled(lambda large, small: loose(large, small))(1e17, 1.0) == 0.0
