"""One file for each kind of move. Every move serves both chains."""
