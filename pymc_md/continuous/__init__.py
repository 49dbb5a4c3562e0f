"""The sampler over real vectors. It needs a compiled density, and knows nothing of PyMC."""
