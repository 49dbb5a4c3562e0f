"""Load or compile the inner loop before worker processes start, so that it happens once."""

from pymc_md.continuous.ascent import Climber, classify, quasi_newton
from pymc_md.continuous.gaussians import Gaussians, invert
from pymc_md.continuous.kernel import Batch, Draw, advance, apply_to_rows
from pymc_md.continuous.problem import Point, Target, evaluate, noise
from pymc_md.continuous.state import State
from pymc_md.engine.cells import Cells, settle
from pymc_md.engine.jit import load


def load_kernels() -> None:
    """Make every entry point ready. The first call on a machine takes about half a minute."""
    load(evaluate, Target, Point)
    load(noise, Target, float)
    load(invert, Gaussians, int)
    load(quasi_newton, Climber)
    load(classify, Climber, Point)
    load(advance, State, Draw)
    load(apply_to_rows, Batch)
    load(settle, Cells)
