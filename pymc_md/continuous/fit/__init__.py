"""The Gaussians that shape the moves, and how they are fitted."""
