"""Figures of a posterior over networks."""
