"""What differs between a CPU and an accelerator."""

from typing import Any


def compiler_options() -> dict[str, Any]:
    """Options for ``jax.jit`` that suit the default back end."""
    return {}
