"""Matplotlib figures of a stored result, in the ArviZ style that is in use."""
