"""What differs between pgmpy's releases."""

from typing import Any

from pgmpy.causal_discovery import _base

# The base class of pgmpy's estimators of structure is private in 1.1, and public after.
CausalDiscovery: Any = getattr(_base, "BaseCausalDiscovery", None) or _base._BaseCausalDiscovery
