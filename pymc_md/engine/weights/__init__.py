"""How the weights of the cells are learnt: one file for each policy."""

from pymc_md.engine.weights.adaptive import AdaptivePolicy
from pymc_md.engine.weights.paper import PaperPolicy
from pymc_md.engine.weights.policy import Policy

POLICIES: dict[str, type[Policy]] = {"auto": AdaptivePolicy, "paper": PaperPolicy}
