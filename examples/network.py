"""Learn a small network from simulated rows, without and with interventions."""

import numpy as np
import pandas as pd

from pgmpy_bridge import MultiDomainSearch


def simulate(n_rows, share_perturbed, seed=0):
    """Draw from smoking -> tar -> cough <- cold, with tar set by hand in some rows."""
    rng = np.random.default_rng(seed)
    perturbed = rng.random(n_rows) < share_perturbed
    smoking, cold = rng.random((2, n_rows)) < 0.4
    tar = rng.random(n_rows) < np.where(perturbed, 0.5, 0.1 + 0.7 * smoking)
    cough = rng.random(n_rows) < 0.05 + 0.45 * tar + 0.45 * cold
    frame = pd.DataFrame({"smoking": smoking, "tar": tar, "cold": cold, "cough": cough})
    return frame.assign(target=np.where(perturbed, "tar", ""))


if __name__ == "__main__":
    for share in (0.0, 0.3):
        search = MultiDomainSearch(random_state=0, show_progress=False)
        search.fit(simulate(1000, share), interventions="target")
        print(f"\nWith {share:.0%} of the rows perturbed, parents as rows:")
        print(search.edge_probabilities_.round(2))
        print(search.domains_[["mass", "mass_mcse", "mode_logp"]].round(4))
