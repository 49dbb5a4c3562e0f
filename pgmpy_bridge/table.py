"""Where fits that were pickled in format version 1 look for their table."""

from pgmpy_bridge.data.table import Table

__all__ = ["Table"]
