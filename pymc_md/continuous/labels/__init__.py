"""Telling which domain a point belongs to, and the saddles between domains."""
