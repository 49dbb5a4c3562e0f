"""One file for each score, and the names by which users choose them."""

from pgmpy_bridge.scores.spec import ScoreSpec

__all__ = ["ScoreSpec"]  # Pickled fits look for it here.
