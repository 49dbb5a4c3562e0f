"""A user's table, interventions and knowledge, checked and encoded."""
