"""The tables of Zhou (2011). Run each as ``python -m benchmarks.paper.NAME``."""
