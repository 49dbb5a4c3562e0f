"""One file for each score, and the names by which users choose them."""
