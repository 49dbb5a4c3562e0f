"""The cases by name, and the suites. A case's kind, before the slash, is a suite too."""

from fnmatch import fnmatch
from itertools import groupby

from benchmarks import first_use, networks, peers, posteriors
from pymc_md.native.struct import Struct

MODULES = {module: module.cases() for module in (posteriors, networks, first_use)}
CASES = {name: case for cases in MODULES.values() for name, case in cases.items()}
SAMPLERS = {*posteriors.OURS, *peers.ON_MODELS, *peers.ON_FUNCTIONS, *peers.ON_TABLES}
SUITES = {
    # One case of each kind that the samplers have a mechanism for.
    "daily": """
        graph/rings graph/slcp graph/sunspots graph/witchs_hat plain/slcp
        likelihood/aliases hard/galaxies hard/student_tails hard/change_point hard/tilted_factor
        hidden/phase_transition hidden/centred_schools realistic/conflicts realistic/selection
        separated/rastrigin ordinary/first_model exact/twelve exact/child network/child
        context/* awkward/* directions/pima effect/weak
    """,
    "published": "graph/* plain/*",
    "tables": "context/* awkward/* directions/* pairs/* effect/*",
}


def select(names):
    """Return the cases of some suites, kinds or patterns."""
    chosen = {}
    for name in names:
        patterns = SUITES.get(name, name if "/" in name else f"{name}/*").split()
        found = {case: CASES[case] for p in patterns for case in CASES if fnmatch(case, p)}
        if not found:
            print(f"No case is named {name!r}. Its files may be absent.")
        chosen |= found
    return chosen


def listing():
    """Return the names of the suites and the cases."""
    kinds = groupby(sorted(CASES), lambda name: name.split("/")[0])
    lines = [f"{kind}: {' '.join(name.split('/')[1] for name in names)}" for kind, names in kinds]
    return "\n".join(
        [f"Suites: {' '.join(SUITES)}", f"Samplers: {' '.join(sorted(SAMPLERS))}", *lines]
    )


def _compile_subclasses(kind):
    for subclass in kind.__subclasses__():
        subclass.blank_words()
        _compile_subclasses(subclass)


def warm_up(chosen):
    """Compile the samplers that these cases need, which a machine does only once."""
    for module, cases in MODULES.items():
        if cases.keys() & chosen.keys():
            module.warm_up()
    _compile_subclasses(Struct)
