"""Load or compile the inner loop before worker processes start, so that it happens once."""

from pymc_md.continuous import tuning  # noqa: F401  It imports every class of ours.
from pymc_md.native.struct import Struct


def load_kernels(kind: type[Struct] = Struct) -> None:
    """Make every method ready. The first call on a machine takes about a minute."""
    for subclass in kind.__subclasses__():
        if subclass.__module__.startswith("pymc_md."):
            subclass.blank_words()
            load_kernels(subclass)
