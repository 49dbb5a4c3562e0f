"""What a step method needs from PyMC, with the differences between PyMC 5 and 6 hidden."""

from abc import abstractmethod
from typing import Any

import numpy as np
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator

try:
    from pytensor.compile.rewriting import inline_ofg_node
except ImportError:  # PyTensor 2.
    from pytensor.tensor.rewriting.ofg import inline_ofg_node

__all__ = ["PerChainStep", "inline_ofg_node"]


class PerChainStep(BlockedStep):
    """A step with one hook for the start of a chain, and array statistics sized by the model."""

    def __new__(cls, *args: Any, **kwargs: Any) -> "PerChainStep":
        # BlockedStep.__new__ would split the step by variable, and would keep the arguments for
        # pickling. A step that always covers the whole model needs neither.
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple, dict]:
        return (), {}

    @abstractmethod
    def start_chain(self, rng: np.random.Generator) -> None:
        """Prepare for a new chain."""

    @abstractmethod
    def declare_stats(self) -> dict[str, tuple[Any, tuple[int, ...]]]:
        """Return each statistic's type and shape."""

    def set_rng(self, rng: Any) -> None:
        """Start a chain, as PyMC 5 does."""
        self.start_chain(get_random_generator(rng, copy=False))

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain, as PyMC 6 does."""
        self.set_rng(rng)

    @property
    def stats_dtypes_shapes(self) -> dict[str, tuple[Any, list[int]]]:
        """The type and shape of each statistic."""
        return {name: (kind, list(shape)) for name, (kind, shape) in self.declare_stats().items()}

    @property
    def stats_dtypes(self) -> list[dict[str, Any]]:
        """The same as subarray types, since PyMC's default trace ignores the shapes."""
        stats = self.declare_stats().items()
        return [{name: np.dtype((kind, shape)) if shape else kind for name, (kind, shape) in stats}]
