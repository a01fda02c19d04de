"""Counting the arithmetic in a traced function."""

import math
from typing import Any

from jax.extend.core import ClosedJaxpr, Jaxpr


def count_flops(jaxpr: ClosedJaxpr | Jaxpr) -> float:
    """Floating-point operations in matrix products and convolutions, two for each multiply-add.

    XLA's own estimate counts a loop's body once and misses library calls; this counts a scan's
    body once for each trip. Elementwise work is left out, as it is from the roof.
    """
    equations = (jaxpr.jaxpr if isinstance(jaxpr, ClosedJaxpr) else jaxpr).eqns
    return float(sum(_equation(equation) for equation in equations))


def _equation(equation: Any) -> float:
    name, params = equation.primitive.name, equation.params
    if name == "dot_general":
        (contracted, _), _ = params["dimension_numbers"]
        depth = math.prod(equation.invars[0].aval.shape[axis] for axis in contracted)
        return 2.0 * equation.outvars[0].aval.size * depth
    if name == "conv_general_dilated":
        kernel = equation.invars[1].aval
        depth = kernel.size / kernel.shape[params["dimension_numbers"].rhs_spec[0]]
        return 2.0 * equation.outvars[0].aval.size * depth / math.prod(params["lhs_dilation"])
    if name == "cond":
        return min(count_flops(branch) for branch in params["branches"])
    inner = [value for value in params.values() if isinstance(value, ClosedJaxpr | Jaxpr)]
    return sum(map(count_flops, inner)) * (params["length"] if name == "scan" else 1)
