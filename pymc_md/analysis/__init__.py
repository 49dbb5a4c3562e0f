"""Everything that is worked out from a stored result alone."""
