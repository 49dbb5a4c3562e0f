"""What a fit says of rows: predictions, simulations and effects."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from sklearn.utils.validation import assert_all_finite

from pgmpy_bridge.answers import questions
from pgmpy_bridge.answers.causal import N_DRAWS, Effect
from pgmpy_bridge.answers.domains import describe
from pgmpy_bridge.answers.export import as_pgmpy_model
from pgmpy_bridge.answers.links import links_of
from pgmpy_bridge.answers.parts import describe_parts
from pgmpy_bridge.answers.posterior import Networks
from pgmpy_bridge.data.interventions import read_interventions
from pgmpy_bridge.data.reading import as_frame, read_new_rows
from pgmpy_bridge.data.weights import WEIGHT_COLUMN
from pgmpy_bridge.estimator.structure import StructureMethods
from pgmpy_bridge.families.network import Families
from pgmpy_bridge.scores.spec import families_of
from pymc_md.engine.options import check_choice, check_integer


class QuestionMethods(StructureMethods):
    """The part of ``MultiDomainSearch`` that needs the families' parameters."""

    missing: str
    _prior: tuple[str, float]
    _intervention_column: Any

    @property
    def links_(self) -> pd.DataFrame:
        """The links, the likeliest first, and whether to believe their directions."""
        results = self._fitted()
        return links_of(
            self._table.variables, results.chain_edges.mean(0), results.hidden(), self._judged()
        )

    def _families(self) -> Families:
        self._fitted()
        return families_of(self._table, *self._prior)

    def _refuse_unless_rows_stand_alone(self, what: str) -> None:
        reasons = {
            "`hidden_causes`, which models only ranks": self._fitted().numbering.has_hidden,
            "`time`, where a row depends on earlier ones": self._table.lags is not None,
        }
        for reason in (reason for reason, holds in reasons.items() if holds):
            raise ValueError(
                f"{what} is not available for a fit with {reason}. `causal_effect` is."
            )

    def _new_rows(self, X: Any, interventions: Any) -> tuple[pd.DataFrame, Any]:
        frame, names = as_frame(X), self._table.names
        if not isinstance(X, pd.DataFrame):
            if frame.shape[1] != len(names):
                raise ValueError(
                    f"X has {frame.shape[1]} features, but MultiDomainSearch is expecting "
                    f"{len(names)} features as input."
                )
            frame.columns = pd.Index(names, tupleize_cols=False)
        column = self._intervention_column
        if interventions is None and column in list(frame.columns) and column not in names:
            interventions = column
        return frame, interventions

    def log_predictive(
        self,
        X: pd.DataFrame,
        *,
        interventions: Any = None,
        threshold: float = 0.9,
        network: Literal["domains", "mean"] = "domains",
    ) -> np.ndarray:
        """Return the log predictive probability of each new row.

        Parameters
        ----------
        X : pandas.DataFrame
            Rows with the training data's columns. A wholly empty row has probability one.
        interventions
            As for ``fit``, and by default the column that ``fit`` took them from, if it is there.
            A perturbed variable is taken as given.
        threshold : float, default 0.9
            As for ``mean_network``.
        network : {"domains", "mean"}
            Mix the local networks by their domains' masses, or use the mean network alone.

        Returns
        -------
        ndarray
        """
        self._refuse_unless_rows_stand_alone("`log_predictive`")
        check_choice("network", network, "domains", "mean")
        if network == "mean":
            networks, log_mass = {0: self._fitted().mean_network(threshold)}, np.zeros(1)
        else:
            networks = self._fitted().local_networks(threshold)
            log_mass = self.domains_["log_mass"].to_numpy()
        new, filled = read_new_rows(self._table, *self._new_rows(X, interventions))
        families = self._families()
        terms = [
            log_mass[k] + families.log_probability(edges, new) for k, edges in networks.items()
        ]
        values = np.zeros(filled.size)
        values[filled] = logsumexp(terms, axis=0)
        return values

    def _networks(self) -> Networks:
        return Networks(self._fitted(), self._families())

    def _partial_rows(self, X: Any) -> pd.DataFrame:
        self._refuse_unless_rows_stand_alone("Prediction")
        frame, column = self._new_rows(X, None)
        if not isinstance(X, pd.DataFrame) and self.missing == "error":
            assert_all_finite(np.asarray(X))  # As scikit-learn asks. Gaps come in a DataFrame.
        if (
            column is not None
            and read_interventions(frame[column], frame.index, self._table.names).any()
        ):
            raise ValueError(
                f"The rows' column {column!r} names interventions, but predictions are for rows "
                f"that were only observed. Drop it, or use `simulate(do=...)`."
            )
        return frame.drop(
            columns=[name for name in (column, WEIGHT_COLUMN) if name in list(frame.columns)]
        )

    def predict(self, X: pd.DataFrame, *, random_state: Any = 0) -> pd.DataFrame:
        """Fill in what some rows lack, from all that they hold, averaged over the posterior.

        Parameters
        ----------
        X : pandas.DataFrame
            Any of the columns, with any cells missing.
        random_state : int or numpy.random.Generator, default 0
            For the draws that are needed when a continuous value is missing.

        Returns
        -------
        pandas.DataFrame
            The columns that are absent or have missing cells, in their own dtypes and with the
            index of ``X``. A gap gets its likeliest state, or if continuous its mean.
        """
        rng = np.random.default_rng(random_state)
        return questions.predict(self._networks(), self._partial_rows(X), rng)

    def predict_probability(self, X: pd.DataFrame, *, random_state: Any = 0) -> pd.DataFrame:
        """Return the probability of each state, for the discrete and ordinal columns with gaps.

        Parameters
        ----------
        X, random_state
            As for ``predict``.

        Returns
        -------
        pandas.DataFrame
            With a column ``"<variable>_<state>"`` for each state, as pgmpy lays it out.
        """
        rng = np.random.default_rng(random_state)
        return questions.predict_probability(self._networks(), self._partial_rows(X), rng)

    def simulate(
        self,
        n_samples: int = 10,
        do: Mapping[Hashable, Any] | None = None,
        *,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Draw new rows, each from its own graph and parameters.

        Parameters
        ----------
        n_samples : int, default 10
        do : dict, optional
            Columns to set, and their values. Their effects follow, and their causes do not.
        random_state : int or numpy.random.Generator, default 0

        Returns
        -------
        pandas.DataFrame
        """
        check_integer("n_samples", n_samples, 0)
        self._refuse_unless_rows_stand_alone("`simulate`")
        return questions.simulate(
            self._networks(), n_samples, do, np.random.default_rng(random_state)
        )

    def causal_effect(
        self,
        cause: Hashable,
        outcome: Hashable,
        values: Sequence[Any] | None = None,
        state: Any = None,
        *,
        given: Mapping[Hashable, Any] | None = None,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Return posterior draws of the change in an outcome when a cause is set.

        Without ``hidden_causes``, it assumes that no hidden variable causes two columns.

        Parameters
        ----------
        cause, outcome : column name
        values : pair, optional
            The cause is set to the second in place of the first. By default they are a binary
            cause's two states, or a number's mean and that plus one.
        state : optional
            The effect is then on the probability of this state, and not on the outcome's mean.
            For a binary outcome it is the second by default.
        given : dict, optional
            Columns and their values, for the effect in that subgroup. A pair such as ``(40, 60)``
            is a range that holds its ends, of which one may be None. So is a ``pandas.Interval``.
        random_state : int or numpy.random.Generator, default 0

        Returns
        -------
        pandas.DataFrame
            1,000 draws, each with the ``domain`` of its graph. ``adjusted`` is estimated from the
            rows, given the columns in ``adjusted_for``, and is the one to report. It is ``after``
            less ``before``, which are the outcome's means under the two values. ``effect`` is
            read off the fitted network, so it is exactly zero where that has no directed path.

        Raises
        ------
        ValueError
            If the cause may well affect a column that is given.

        Warns
        -----
        UserWarning
            If the rows with the two values hardly overlap, or the answer hangs on a direction that
            does not come from knowledge, time or an intervention. It then gives both answers.
        """
        options = {"values": values, "state": state, "given": given}
        effect = Effect(self._networks(), cause, outcome, options)
        draws = effect.draws(N_DRAWS, np.random.default_rng(random_state))
        draws.attrs["mass"] = self.domains_["mass"].to_dict()
        if not effect.has_hidden:
            effect.adjustment.warn_of_overlap(effect.graphs)
        effect.warn_of_directions(self._judged().given)
        return draws

    def describe_domains(
        self,
        cause: Hashable | None = None,
        outcome: Hashable | None = None,
        values: Sequence[Any] | None = None,
        state: Any = None,
        *,
        given: Mapping[Hashable, Any] | None = None,
        random_state: Any = 0,
        by_part: bool = False,
    ) -> pd.DataFrame:
        """Return the rival explanations, the heaviest first, and what each says of an effect.

        Parameters
        ----------
        cause, outcome, values, state, given, random_state : optional
            As for ``causal_effect``.
        by_part : bool, default False
            In a large network no domain is heavy, since each is one choice in each of many parts.
            If true, list the rival sets of links in each part, with their probabilities. A part
            is a group of doubtful links that come and go together, or in place of each other.

        Returns
        -------
        pandas.DataFrame
            For each domain of mass 0.01 or more, up to ten: its ``mass``, and how its ``edges``
            differ from the heaviest's. For a cause and an outcome, the means of ``effect`` and
            ``adjusted``, with its interval. ``attrs["other_mass"]`` is what the rows leave out.
        """
        results, options = self._fitted(), {"values": values, "state": state, "given": given}
        asked = cause is not None or outcome is not None
        if by_part:
            if asked:
                raise ValueError("Effects are given by domain. Leave out `by_part`.")
            return describe_parts(results)
        effect = Effect(self._networks(), cause, outcome, options) if asked else None
        mass = self.domains_["mass"].to_numpy()
        return describe(results, mass, effect, np.random.default_rng(random_state))

    def fitted_network(self) -> Any:
        """Return the best DAG with its parameters, for pgmpy's own inference and writers.

        Returns
        -------
        DiscreteBayesianNetwork or LinearGaussianBayesianNetwork
            The first holds posterior mean tables. The second holds least-squares lines, even where
            the score chose curves. A ``context`` is a node, and the trend and seasons of ``time``
            are left out.

        Raises
        ------
        ValueError
            If the table mixes categories and numbers, for which pgmpy has no model.
        """
        if self._fitted().numbering.has_hidden or self._table.absorbed:
            raise ValueError(
                "pgmpy has no model with parameters for `hidden_causes`, `groups` or a context "
                "with many levels."
            )
        table, edges = self._table, self.adjacency_matrix_.to_numpy() > 0
        families = families_of(
            table if "given" in table.contexts.values() else table.variables, *self._prior
        )
        return as_pgmpy_model(families, edges, self._judged().trusted)
