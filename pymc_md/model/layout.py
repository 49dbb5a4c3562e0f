"""Where each of a model's variables lies in the flat vector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.transforms import CircularTransform, SimplexTransform

from pymc_md.continuous.problem import Block
from pymc_md.model.checks import transforms_of
from pymc_md.model.discrete import Support


class Layout:
    """Some value variables, one after another, in the shapes and types of an example point."""

    def __init__(self, values: Sequence[Any], example: Mapping[str, np.ndarray]) -> None:
        self.values = list(values)
        self.example = {
            value.name: np.asarray(example[value.name], value.dtype) for value in values
        }
        self.sizes = [like.size for like in self.example.values()]
        ends = np.cumsum(self.sizes)
        self.slices = [slice(end - size, end) for size, end in zip(self.sizes, ends, strict=True)]
        self.size = sum(self.sizes)

    def ravel(self, point: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return a PyMC point as a flat vector."""
        return np.concatenate([[], *(np.ravel(point[name]) for name in self.example)], dtype=float)

    def unravel(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return a flat vector as a PyMC point, with its integers rounded."""
        point = {}
        for (name, like), where in zip(self.example.items(), self.slices, strict=True):
            values = x[where] if like.dtype.kind == "f" else np.rint(x[where])
            point[name] = values.reshape(like.shape).astype(like.dtype)
        return point

    def replacements(self, x: Any, integers: Any) -> dict[Any, Any]:
        """Return each variable as a graph of the vector ``x`` or, if discrete, of ``integers``."""
        replace = {}
        for value, like, where in zip(self.values, self.example.values(), self.slices, strict=True):
            source = x if like.dtype.kind == "f" else integers
            part = source[int(where.start) : int(where.stop)].reshape(like.shape)
            replace[value] = value.type.filter_variable(part.astype(value.dtype))
        return replace

    def describe(self, model: pm.Model, supports: Mapping[str, Support]) -> dict[str, Any]:
        """Return the fields of ``Problem`` that tell what kind each coordinate is."""
        blocks, columns = [], np.zeros((4, self.size))
        for value, like, where in zip(self.values, self.example.values(), self.slices, strict=True):
            transforms = transforms_of(model, model.values_to_rvs[value])
            circular = bool(transforms) and isinstance(transforms[-1], CircularTransform)
            simplex = (
                len(transforms) == 1 and type(transforms[0]).__name__ == SimplexTransform.__name__
            )
            support = supports.get(value.name, Support())
            properties = (
                2 * np.pi * circular,
                value.name in supports,
                support.low - 0.5,
                support.high + 0.5,
            )
            columns[:, where] = np.array(properties)[:, None]
            if like.size:
                indices = np.arange(where.start, where.stop).reshape(like.shape)
                blocks.append(Block(indices, simplex, support.categorical))
        period, integer, lower, upper = columns
        return {
            "blocks": blocks,
            "period": period,
            "integer": integer > 0,
            "lower": lower,
            "upper": upper,
        }
