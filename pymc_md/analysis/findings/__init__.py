"""The checks of a run. ``table.py`` lists them, with their remedies."""
