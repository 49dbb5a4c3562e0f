"""Finding where the mass is: starts, ascents, short chains, and the first search."""
