"""Relabel a draw for storage: to a random copy, and to the copy in a common labelling."""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pymc_md.continuous.fit.gaussians import Gaussians, LowRankGaussians
from pymc_md.continuous.problem import Vector
from pymc_md.continuous.symmetry.group import Group
from pymc_md.continuous.symmetry.orbits import Orbits
from pymc_md.continuous.vector_walker import VectorWalker
from pymc_md.engine.random import Random
from pymc_md.native.jit import copy_into
from pymc_md.native.struct import Floats, Floats2, Ints, Struct, method


class Copies(Struct):
    """Relabels a point by the symmetries that take its domain's mode to the template mode."""

    rng: Random
    hidden: Group  # Domains stand for their orbits under it.
    every: Group
    modes: Gaussians
    template: Gaussians
    leader: Floats

    def __init__(self, flat: VectorWalker, modes: Gaussians, orbits: Orbits) -> None:
        template, dim = LowRankGaussians(1, modes.period, 0), modes.period.size
        if orbits.template:
            template.put(0, orbits.template)
        super().__init__(
            rng=flat.rng,
            hidden=flat.group,
            every=Group(orbits.every, dim),
            modes=modes,
            template=template,
            leader=np.zeros(dim),
        )

    @method
    def scramble(self, rows: Floats2) -> None:
        """Replace each row by any copy in its domain."""
        for row in range(rows.shape[0]):
            self.hidden.scramble(self.rng, rows[row])

    @method
    def relabel(self, rows: Floats2, slots: Ints) -> None:
        """Replace each row by its copy in the common labelling."""
        for row in range(rows.shape[0]):
            x, slot = rows[row], slots[row]
            if slot:
                self.hidden.align(self.modes, slot, x, x[:0])
            copy_into(self.leader, self.modes.centre[slot] if slot else x)
            self.every.align(self.template, 0, self.leader, x)


def orbit_of_each(flat: VectorWalker, modes: Gaussians, orbits: Orbits) -> np.ndarray:
    """Return for each slot the first of those whose modes are copies of its own."""
    n_slots, point = flat.cells.n_modes + 1, Vector(modes.period.size)
    joined, centres = DisjointSet(range(n_slots)), modes.centre[:n_slots]
    for slot in range(1, n_slots):
        for symmetry in orbits.visible:
            point.x[:] = symmetry(centres[slot])
            flat.target.evaluate(point)
            twin = flat.labeller.classify(point) if point.logp > -np.inf else 0
            # A copy that is not listed may still be labelled, as the nearest one that is.
            if twin and flat.group.n:
                flat.group.align(modes, twin, point.x, point.x[:0])
            most = (0.5 if symmetry.exact else 9.5) * point.x.size
            if twin and modes.whiten(twin, point.x, np.inf) < most:
                joined.merge(slot, twin)
    return np.array([min(joined.subset(slot)) for slot in range(n_slots)])
