"""What predictions and interventions ask of a family."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

# By node, arrays that broadcast together: a state's index, or the number itself.
Columns = Mapping[int, np.ndarray] | Sequence[np.ndarray] | np.ndarray


class Family(ABC):
    """A child's predictive distribution, with its parameters integrated out.

    Attributes
    ----------
    levels : ndarray or None
        The values that the child can take, unless it is continuous.
    is_smooth : bool
        Whether, if it is continuous, no single value has any probability.
    """

    child: int
    parents: tuple[int, ...]
    levels: np.ndarray | None = None
    is_smooth = True

    @abstractmethod
    def logp(self, columns: Columns) -> np.ndarray:
        """Return the log probability, or log density, of the child's values."""

    @abstractmethod
    def quantile(self, columns: Columns, uniforms: np.ndarray) -> np.ndarray:
        """Return the child's values at these quantiles: draws, if the quantiles are uniform."""

    @abstractmethod
    def drawn(self, rng: np.random.Generator) -> "Family":
        """Return the family with its parameters fixed at one draw from their posterior."""


class StateFamily(Family):
    """A family whose child is a category."""

    levels: np.ndarray

    @abstractmethod
    def probabilities(self, columns: Columns) -> np.ndarray:
        """Return each state's probability, along a last axis."""

    def logp(self, columns: Columns) -> np.ndarray:
        """Return the log probability of the child's states."""
        chances, states = self.probabilities(columns), np.asarray(columns[self.child], int)
        rows = np.arange(chances[..., 0].size).reshape(chances.shape[:-1])
        with np.errstate(divide="ignore"):
            return np.log(chances.reshape(-1, self.levels.size)[rows, states])

    def quantile(self, columns: Columns, uniforms: np.ndarray) -> np.ndarray:
        """Return the states at these quantiles."""
        below = self.probabilities(columns).cumsum(-1)[..., :-1]
        return (below < uniforms[..., None]).sum(-1).astype(float)


class Groups:
    """Numbers the configurations of some discrete columns that occur. Any other comes last."""

    def __init__(self, nodes: Sequence[int], values: np.ndarray) -> None:
        self.nodes = list(nodes)
        self._factors = np.random.default_rng(0).integers(2**63, size=len(nodes), dtype=np.uint64)
        self._keys = np.unique(self._key(values.T))
        self.size = self._keys.size + 1

    def _key(self, columns: Columns) -> np.ndarray:
        key = np.zeros(1, np.uint64)
        for node, factor in zip(self.nodes, self._factors, strict=True):
            key = key + np.atleast_1d(columns[node]).astype(np.uint64) * factor
        return key

    def __call__(self, columns: Columns) -> np.ndarray:
        """Return the number of each row's configuration."""
        key = self._key(columns)
        place = np.searchsorted(self._keys, key)
        return np.where(
            self._keys[np.minimum(place, self._keys.size - 1)] == key, place, self._keys.size
        )
