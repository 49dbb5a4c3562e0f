"""The protein-signalling network of Sachs et al. (2005). Usage: sachs.py [sachs.csv [folder]].

The file has a column for each molecule and one named ``intervention``. Without a file,
pgmpy downloads the same table.
"""

import sys
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pgmpy_bridge import MultiDomainSearch, plot_domain_differences, plot_network

# The rows come in nine blocks of 600, one for each experimental condition.
PERTURBED = ["pka", "", "akt", "pkc", "pip2", "mek", "", "pkc", ""]


def load(path=None):
    if path is not None:
        return pd.read_csv(path)
    from pgmpy.datasets import load_dataset

    frame = load_dataset("sachs_discrete").data.rename(columns=str.lower)
    return frame.assign(intervention=np.repeat(PERTURBED, 600))


if __name__ == "__main__":
    frame = load(sys.argv[1] if len(sys.argv) > 1 else None)
    folder = Path(sys.argv[2] if len(sys.argv) > 2 else ".")
    search = MultiDomainSearch(random_state=0).fit(frame, interventions="intervention")
    print(search.domains_.to_string())
    print(search.domain_differences(0.9).to_string())

    az.style.use("arviz-darkgrid")
    idata = search.to_inference_data()
    figure, (left, right) = plt.subplots(1, 2, figsize=(13, 6), layout="constrained")
    plot_network(idata, ax=left)
    plot_domain_differences(idata, ax=right)
    figure.savefig(folder / "sachs.png", dpi=80)
