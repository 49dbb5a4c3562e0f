"""Sampling with a population of points, whose densities are asked for in batches."""
