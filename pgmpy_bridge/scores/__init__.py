"""One file for each score, and the names by which users choose them."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name != "ScoreSpec":  # Pickled fits look for it here.
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pgmpy_bridge.scores.spec import ScoreSpec

    return ScoreSpec
