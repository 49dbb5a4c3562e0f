"""Switch off mechanisms of the step, to see which cases and tests need them.

python -m benchmarks hidden --beside ours/scouts     # the scoreboard without scouts
python -m pytest tests/step --without scouts         # the tests without them
"""

from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from unittest import mock

PACKAGE = "pymc_md.continuous"


def _returning(value):
    return lambda *arguments: value


def _calling(path):
    """Stand in by another function of the package, which is imported only when it is called."""
    return lambda *arguments: resolve_name(f"{PACKAGE}.{path}")(*arguments)


def _never(move):
    return {f"moves.{move}.weight": _returning(0.0)}


_PRIOR_DRAW = _calling("search.starts._prior_draw")


def _unscreened(*arguments):
    *others, kinds = arguments
    kinds = [_PRIOR_DRAW if kind.__name__ == "_screened_draw" else kind for kind in kinds]
    return _calling("search.starts.Scatter")(*others, kinds)


# For each mechanism: what to replace within the package, and with what.
MECHANISMS = {
    "shifted-starts": {"search.starts.SHIFT_PROB": 0.0},
    "scans": {"search.starts.MIN_TRIALS": 10**9},
    "screened-starts": {"search.pipeline.Scatter": _unscreened},
    "higher-modes": {"search.ascents.Ascents.seek_higher": _returning(None)},
    "futile-climbs": {"search.ascents.MAX_FUTILE": 10**9},
    "separate-ridges": {"search.survey.Surveyor._are_apart": _returning(False)},
    "bent-ways": {"search.centres.Centres._corners": _returning([])},
    "far-hyperparameters": {"search.short_chain.N_LAPLACE_MOVES": 0},
    "scouts": {"search.scouts.Scouts.are_due": _returning(False)},
    "outward-scouts": {"search.scouts.SCOUTS_CYCLE": (_PRIOR_DRAW,) * 3},
    "climbing-scouts": {"search.scouts.above_the_heaviest": _PRIOR_DRAW},
    "misfit-regions": {"search.scouts.MAX_MISFIT": float("inf")},
    "stuck-scouts": {
        "moves.base.MoveContext.scouts_stuck": property(_returning(False), _returning(None))
    },
    "noise-bounds": {"search.rounding.is_noisy": _returning(False)},
    "slow-calls": {"search.survey.CHEAP_CALL": float("inf")},
    "symmetries": {"search.survey.find_symmetries": _returning([])},
    "late-symmetries": {"search.survey.Surveyor._with_late_symmetries": lambda _, search: search},
    "renamed-categories": {
        "search.centres.Centres._copies": _calling("search.pipeline.Search._copies")
    },
    "mapped-jumps": _never("mapped_jump.MappedJump"),
    "symmetry-jumps": _never("symmetry_jump.SymmetryJump"),
    "coordinate-jumps": _never("coordinate_jump.CoordinateJump"),
    "stretches": _never("stretch.Stretch"),
    "unit-jumps": _never("unit_jump.UnitJump"),
    "unit-climbs": {"moves.unit_jump.UnitJump.tune": _returning(None)},
    "laplace-moves": {"moves.conditional_laplace._followers": _returning([])},
    "tempering": {"posterior.needed": _returning({})},
    "fewer-walks": {"moves.base.AMPLE_OVERLAP": 1.0},
    "longer-draws": {"budget.APART_IF_HIDING": 2.0},
    "joined-windows": {"mixing.N_WINDOWS": 1},
    "light-domains": {"budget.STEPS_PER_MODE": 0, "budget.SPARE_LABELS": 1},
    "restarts": {"vector_chain.VectorChain._is_superseded": _returning(False)},
}


@contextmanager
def without(*names):
    """Run with some mechanisms switched off."""
    with ExitStack() as stack:
        for name in names:
            for path, stand_in in MECHANISMS[name].items():
                stack.enter_context(mock.patch(f"{PACKAGE}.{path}", stand_in))
        yield
