"""The scoreboard. ``python -m benchmarks --help`` says how to run it."""
