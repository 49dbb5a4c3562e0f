"""From the posterior over networks to predictions, simulated rows and causal effects."""
