"""Rows side by side, each case summed up over its seeds."""

import pandas as pd

ERRORS = ["error", "evidence", "table", "r_hat", "gap", "GB"]
COSTS = ["seconds", "calls", "ess", "width", "held_out", "first", "second", "compiling"]
COUNTS = ["right", "false", "missed", "reversed", "trusted_right", "trusted_wrong", "covers"]
TEXTS = ["score", "serious", "misses", "warnings", "failed"]


def _joined(texts):
    counts = texts.dropna().value_counts()
    return ", ".join(f"{text[:30]} ({count})" for text, count in counts.items())


def _number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 3):.3g}"


def summarise(rows):
    """Return a line for each case: the worst errors, the median costs, and the total counts."""
    table = pd.DataFrame(rows)
    rules = {"seed": "size"}
    for names, rule in ((ERRORS, "max"), (COSTS, "median"), (COUNTS, "sum"), (TEXTS, _joined)):
        rules |= {name: rule for name in names if name in table}
    return table.groupby("case", sort=False).agg(rules).rename(columns={"seed": "seeds"})


def side_by_side(sides, columns=None):
    """Return a table for each kind of case, from the rows of each side by its label."""
    texts = []
    kinds = dict.fromkeys(row["case"].split("/")[0] for rows in sides.values() for row in rows)
    for kind in kinds:
        chosen = {
            label: [row for row in rows if row["case"].startswith(f"{kind}/")]
            for label, rows in sides.items()
        }
        table = pd.concat({k: summarise(rows) for k, rows in chosen.items() if rows}, axis=1)
        table = table.swaplevel(axis=1)
        table = table[[name for name in columns or table.columns.unique(0) if name in table]]
        table = table if len(sides) > 1 else table.droplevel(1, axis=1)
        texts.append(table.to_string(na_rep="", float_format=_number, index_names=False))
    return "\n\n".join(texts) or "There are no rows."
