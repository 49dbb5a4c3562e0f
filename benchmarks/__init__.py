"""Measurements, outside CI. Run each as ``python -m benchmarks.NAME [--quick]``."""
