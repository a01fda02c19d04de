"""Everything needed to build a network again, as plain data."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sleepjax.core import InputError, InputSpec
from sleepjax.core.config import from_dict, override, to_dict
from sleepjax.core.errors import choose
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.base import Network, NetworkConfig
from sleepjax.networks.catalog import ADDONS, NETWORKS
from sleepjax.networks.schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """A network's config, the input that it reads, and the add-ons that methods gave it.

    Attributes
    ----------
    config : NetworkConfig
        The network's options, such as a :class:`SleePyCo`.
    spec : InputSpec
        The sampling rate, channels or features, and classes.
    addons : tuple of Addon
        Attached in this order when the network is built.

    Examples
    --------
    >>> spec = sj.core.InputSpec(sfreq=100, ch_names=("C4-M1",))
    >>> network = sj.networks.Architecture.named("sleepyco", spec, "small").build(seed=0)
    >>> network.window
    8
    """

    config: NetworkConfig
    spec: InputSpec
    addons: tuple[Addon, ...] = ()

    @classmethod
    def named(
        cls,
        name: str,
        spec: InputSpec,
        preset: str = "paper",
        options: Mapping[str, Any] | None = None,
    ) -> "Architecture":
        """A network by its name, at a preset.

        Parameters
        ----------
        name : str
            A key of :data:`NETWORKS`.
        spec : InputSpec
            The input that it will read.
        preset : str
            ``"paper"``, ``"small"``, or another that this network has.
        options : mapping or None
            Fields to change, as under ``[network]`` in a config file.

        Returns
        -------
        Architecture
            With no add-ons.
        """
        kind = choose("network", name, NETWORKS)
        config = kind(**choose(f"preset of {name}", preset, kind.presets))
        return cls(config=override(config, options or {}, "network"), spec=spec)

    @property
    def name(self) -> str:
        """The network's key in :data:`NETWORKS`."""
        return _name_of(self.config, NETWORKS)

    def schedule(self, preset: str) -> Schedule:
        """How the network suggests being trained.

        Parameters
        ----------
        preset : str
            One of the network's presets, such as ``"small"``.

        Returns
        -------
        Schedule
            For supervised training on its own loss.
        """
        return choose(f"preset of {self.name}", preset, self.config.schedules)

    def with_addons(self, *addons: Addon) -> "Architecture":
        """The same network with further add-ons.

        Parameters
        ----------
        *addons : Addon
            Those that it has already are passed over.

        Returns
        -------
        Architecture
            A changed copy.
        """
        new = tuple(addon for addon in addons if addon not in self.addons)
        return dataclasses.replace(self, addons=self.addons + new)

    def build(self, seed: int = 0) -> Network:
        """Make the network, with fresh weights.

        Parameters
        ----------
        seed : int
            Draws the weights.

        Returns
        -------
        Network
            With the add-ons attached.
        """
        return self._assemble(np.random.default_rng(seed))

    def _assemble(self, rng: np.random.Generator) -> Network:
        network = self.config.build(self.spec, rng)
        for addon in self.addons:
            addon.attach(network, rng)
        return network

    def to_dict(self) -> dict[str, Any]:
        """The ``name``, ``config``, ``spec`` and ``addons`` as plain values, for JSON."""
        return {
            "name": self.name,
            "config": to_dict(self.config),
            "spec": to_dict(self.spec),
            "addons": [{"name": _name_of(a, ADDONS), "config": to_dict(a)} for a in self.addons],
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Architecture":
        """Read an architecture back, checking every name and type.

        Parameters
        ----------
        values : mapping
            What :meth:`to_dict` gave.

        Returns
        -------
        Architecture
            Equal to the one that was written.
        """
        addons = [(choose("add-on", a["name"], ADDONS), a["config"]) for a in values["addons"]]
        return cls(
            config=from_dict(choose("network", values["name"], NETWORKS), values["config"]),
            spec=from_dict(InputSpec, values["spec"]),
            addons=tuple(from_dict(kind, config) for kind, config in addons),
        )


def _name_of(config: object, table: Mapping[str, type]) -> str:
    for name, kind in table.items():
        if type(config) is kind:
            return name
    raise InputError(f"{type(config).__name__} has no name. Add it to NETWORKS or ADDONS.")
