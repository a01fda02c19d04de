"""Counting the arithmetic in a traced function."""

import math
from typing import Any

from jax.extend.core import ClosedJaxpr, Jaxpr
from jax.interpreters.partial_eval import dce_jaxpr

_PRODUCTS = ("dot_general", "conv_general_dilated")


def count_flops(jaxpr: ClosedJaxpr) -> float:
    """Floating-point operations in matrix products and convolutions, two for each multiply-add.

    XLA's own estimate counts a loop's body once and misses library calls; this counts a scan's
    body once for each trip. Elementwise work is left out, as it is from peak FLOP/s, and so is
    any product whose result goes unused.
    """
    return _total(_live(jaxpr))


def _live(closed: ClosedJaxpr) -> Jaxpr:
    return dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars))[0]


def _total(jaxpr: ClosedJaxpr | Jaxpr) -> float:
    total = 0.0
    for equation in jaxpr.eqns:
        name, params = equation.primitive.name, equation.params
        if name in _PRODUCTS:
            total += _flops(equation)
        elif name == "cond":
            total += min(_total(branch) for branch in params["branches"])
        else:
            inner = [value for value in params.values() if isinstance(value, ClosedJaxpr | Jaxpr)]
            trips = params["length"] if name == "scan" else 1
            total += trips * sum(_total(body) for body in inner)
    return total


def _flops(equation: Any) -> float:
    params, (left, right) = equation.params, (operand.aval for operand in equation.invars)
    if equation.primitive.name == "dot_general":
        (contracted, _), _ = params["dimension_numbers"]
        depth = math.prod(left.shape[axis] for axis in contracted)
    else:
        depth = right.size / right.shape[params["dimension_numbers"].rhs_spec[0]]
        depth /= math.prod(params["lhs_dilation"])
    return 2.0 * equation.outvars[0].aval.size * depth
