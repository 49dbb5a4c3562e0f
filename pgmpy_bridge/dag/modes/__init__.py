"""Finding modes and labelling DAGs: search and steepest ascent."""
