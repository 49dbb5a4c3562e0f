"""The distribution of a child given its parents, fitted to the table: one file for each kind."""
