"""Finding modes and labelling points: search, ascent, polishing, centres and saddles."""
