"""From a PyMC model to compiled functions of one flat vector."""
