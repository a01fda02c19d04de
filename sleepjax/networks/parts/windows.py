"""Networks whose encoder reads a whole window at once, with any number of channels."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from sleepjax.networks.base import Maps, Network
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import split_rows


class WindowNetwork(Network):
    """It has a map for each epoch, as most networks do, but the whole window shapes that map."""

    joins_epochs = True
    pools_statistics = True

    @property
    def _maps_a_window(self) -> int:
        return self.window

    def front_end(self, x: Float[Array, "n l time channels"]) -> Any:
        """A transform of ``n`` runs of ``l`` epochs. It has no weights, so ensembles share it."""
        return x

    def encode_runs(self, transformed: Any, mode: Mode) -> Maps:
        """The (n × l, t, d) maps of what :meth:`front_end` gave."""
        raise NotImplementedError

    def lone_runs(self, x: Float[Array, "n time channels"]) -> Float[Array, "runs l time channels"]:
        """Lone epochs as runs."""
        return x[:, None]

    def encode(self, x: Float[Array, "n time channels"], mode: Mode) -> Maps:
        return self._encode(self.front_end(self.lone_runs(self._aligned(x))), mode)

    def encode_windows(self, x: Float[Array, "b l time channels"], mode: Mode) -> Maps:
        epochs = self._aligned(x.reshape(-1, *x.shape[2:]))
        runs = epochs.reshape(-1, self.window, *x.shape[2:])
        transformed = self.front_end(runs if self.joins_epochs else self.lone_runs(epochs))
        return self.encode_transformed(transformed, len(x), mode)

    def encode_transformed(self, transformed: Any, rows: int, mode: Mode) -> Maps:
        """:meth:`encode_windows`, for ``rows`` rows that have been through :meth:`front_end`."""
        maps = self._encode(transformed, mode)
        return tuple(split_rows(m.reshape(rows, -1, *m.shape[1:])) for m in maps)

    def _aligned(self, x: Array) -> Array:
        return split_rows(x) if self.align is None else self.align(split_rows(x))

    @jax.named_scope("network.encoder")
    def _encode(self, transformed: Any, mode: Mode) -> Maps:
        mode.rematerialize = self.config.rematerialize
        return self.encode_runs(transformed, mode)


def softmax_over_live(scores: Array, live: Bool[Array, "..."], axis: int) -> Array:
    """The weights of channels. One without a signal gets none, unless all are so."""
    return jax.nn.softmax(jnp.where(live, scores.astype(jnp.float32), -1e9), axis)
