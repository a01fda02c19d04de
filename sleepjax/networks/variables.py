"""A module's arrays as flat dicts, which cross ``jit`` quickly and save as they are."""

from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

from flax import nnx
from jaxtyping import Array

Arrays = dict[str, Array]
"""Arrays by their path in a module, such as ``"encoder/layers/0/kernel"``."""

_M = TypeVar("_M", bound=nnx.Module)


def split(module: nnx.Module) -> tuple[Arrays, Arrays]:
    """Take a module's arrays out, to pass through ``jax.jit`` or ``jax.grad``.

    Parameters
    ----------
    module : flax.nnx.Module
        A network, or any other module.

    Returns
    -------
    params, stats : dict of str to array
        Its trained parameters, and its other arrays (running statistics), each by its path, such as
        ``"encoder/layers/0/kernel"``.
    """
    params: Arrays = {}
    stats: Arrays = {}
    for path, variable in nnx.to_flat_state(nnx.state(module)):
        (params if isinstance(variable, nnx.Param) else stats)[_name(path)] = variable.get_value()
    return params, stats


def under(arrays: Mapping[str, Array], prefixes: str | Iterable[str]) -> Arrays:
    """The arrays at or below any of the paths in ``prefixes``."""
    starts = tuple(f"{p}/" for p in ([prefixes] if isinstance(prefixes, str) else prefixes))
    return {name: array for name, array in arrays.items() if f"{name}/".startswith(starts)}


class Skeleton(Generic[_M]):
    """The structure of a module, which :meth:`bind` joins to any arrays of the same names.

    Parameters
    ----------
    module : flax.nnx.Module
        The module whose structure is kept.
    """

    def __init__(self, module: _M) -> None:
        self._graph, state = nnx.split(module)
        self._variables = list(nnx.to_flat_state(state))
        self.shapes = {_name(path): v.get_value().shape for path, v in self._variables}

    def bind(self, params: Mapping[str, Array], stats: Mapping[str, Array]) -> _M:
        """A new module that holds these arrays. Updating it changes nothing else.

        Parameters
        ----------
        params, stats : mapping of str to array
            Parameters and running statistics by path, as :func:`split` gives them.
        """
        arrays = {**params, **stats}
        state = [(path, v.replace(arrays[_name(path)])) for path, v in self._variables]
        return nnx.merge(self._graph, nnx.from_flat_state(state))


def _name(path: Iterable[object]) -> str:
    return "/".join(map(str, path))
