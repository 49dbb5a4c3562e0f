"""From `scoring_method` to a score: which ones run compiled, and how the rest are built."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pgmpy import structure_score
from pgmpy.structure_score import BaseStructureScore, BDeu

from pgmpy_bridge.data.rows import Rows
from pgmpy_bridge.data.table import Table
from pgmpy_bridge.families.network import Families
from pgmpy_bridge.scores.base import Score
from pgmpy_bridge.scores.bge import BGe
from pgmpy_bridge.scores.conditional_gaussian import ConditionalGaussian
from pgmpy_bridge.scores.context import InContext
from pgmpy_bridge.scores.dirichlet import Dirichlet
from pgmpy_bridge.scores.gaussian import Gaussian
from pgmpy_bridge.scores.multinomial import Multinomial
from pgmpy_bridge.scores.regression import Regression

COMPILED: dict[str, tuple[type[Score], str]] = {  # Each name's class, and the data that it takes.
    **dict.fromkeys(("bdeu", "k2", "bds"), (Dirichlet, "discrete")),
    **dict.fromkeys(("ll-d", "aic-d", "bic-d"), (Multinomial, "discrete")),
    **dict.fromkeys(("ll-g", "aic-g", "bic-g"), (Gaussian, "continuous")),
    **dict.fromkeys(("ll-cg", "aic-cg", "bic-cg"), (ConditionalGaussian, "mixed")),
    "bge": (BGe, "continuous"),
    "bge-cg": (BGe, "either"),
    "regression": (Regression, "ordered"),
}


def families_of(table: Table, name: str, sample_size: float) -> Families:
    """Return what fits the families of any network to a table, under the score of that name."""
    kind = COMPILED[name][0] if name in COMPILED else Score
    rows = Rows.of(table.modelled, np.arange(len(table.names)))
    fit, contexts_of = kind.families(table, rows, name, sample_size), None
    if table.optional_contexts:
        # A score that runs in Python is not kept with a fit, so the regressions choose for it.
        inner = (
            partial(kind, name=name, sample_size=sample_size) if name in COMPILED else Regression
        )
        contexts_of = InContext(rows, inner).contexts_of
    return Families(table, fit, contexts_of)


def _named_scores() -> dict[str, type]:
    classes: list[Any] = [kind for kind in vars(structure_score).values() if inspect.isclass(kind)]
    names = [kind.get_class_tag("name") for kind in classes]
    return {name: kind for name, kind in zip(names, classes, strict=True) if name}


def _settings(score: BaseStructureScore) -> dict[str, Any]:
    """Read a score's arguments back from its attributes, as scikit-learn does."""
    settings = {}
    common = inspect.signature(BaseStructureScore).parameters  # Such as the size of a cache.
    for kind in type(score).__mro__[: type(score).__mro__.index(BaseStructureScore) + 1]:
        if "__init__" not in vars(kind):
            continue
        parameters = list(inspect.signature(kind.__init__).parameters.values())[2:]  # type: ignore[misc]
        for parameter in parameters:
            if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            if hasattr(score, parameter.name):
                settings[parameter.name] = getattr(score, parameter.name)
            elif parameter.name not in common:
                raise TypeError(
                    f"{type(score).__name__} must keep its argument {parameter.name!r} in an "
                    f"attribute of that name, so that it can be built again for other rows."
                )
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
            break
    return settings


@dataclass(frozen=True)
class ScoreSpec:
    """A score's class and settings. Score objects do not pickle, and are tied to their rows."""

    kind: Any  # None for a score that pgmpy lacks.
    settings: dict[str, Any]
    own_name: str = ""

    @classmethod
    def of(cls, method: Any, equivalent_sample_size: float) -> "ScoreSpec":
        """Resolve ``scoring_method``."""
        if isinstance(method, BaseStructureScore):
            return cls(type(method), _settings(method))
        if not isinstance(method, str | None):
            raise TypeError(
                f"`scoring_method` must be a name, or an object from `pgmpy.structure_score`; "
                f"got {method!r}."
            )
        name, known = "auto" if method is None else method.lower(), _named_scores()
        sized = {"equivalent_sample_size": equivalent_sample_size}
        if name in {"auto", *COMPILED} - set(known):
            return cls(None, sized, name)
        if name not in known:
            names = sorted({"auto", *known, *COMPILED})
            raise ValueError(f"Unknown `scoring_method` {method!r}. Choose from {names}.")
        return cls(known[name], sized if issubclass(known[name], BDeu) else {})

    @property
    def name(self) -> str:
        """The score's name. A subclass may score otherwise, so it goes by its class's."""
        names = {kind: name for name, kind in _named_scores().items()}
        return self.own_name or names.get(self.kind, f"<{self.kind.__name__}>")

    @property
    def score_class(self) -> type[Score]:
        """The compiled score's class, or the plain one for a score that runs in Python."""
        return COMPILED[self.name][0] if self.name in COMPILED else Score

    @property
    def sample_size(self) -> float:
        """The equivalent sample size of a Dirichlet prior."""
        return self.settings.get("equivalent_sample_size", 1.0)

    def families(self, table: Table) -> Families:
        """Return what fits the families of any network to a table."""
        return families_of(table, self.name, self.sample_size)

    @property
    def compiled(self) -> Callable[..., Score] | None:
        """What makes the compiled score from the rows, if there is one."""
        if self.name not in COMPILED:
            return None
        return partial(self.score_class, name=self.name, sample_size=self.sample_size)

    @property
    def datatype(self) -> str:
        """The data that the score takes, as ``data.columns.states_of`` reads it."""
        if self.name in COMPILED:
            return COMPILED[self.name][1]
        return self.kind.get_class_tag("supported_datatype") or "any"

    @property
    def state_names(self) -> Mapping[Hashable, Any]:
        """The states that a score object was given, or found in its own data."""
        return self.settings.get("state_names") or {}

    def build(self, frame: pd.DataFrame, state_names: Mapping[Hashable, Any] | None = None) -> Any:
        """Return a score object for these rows."""
        settings = dict(self.settings)
        takes_states = "state_names" in {*settings, *inspect.signature(self.kind).parameters}
        if state_names is not None and takes_states:
            settings["state_names"] = state_names
        return self.kind(frame, **settings)
