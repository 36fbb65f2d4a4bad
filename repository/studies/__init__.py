"""Studies, with their participants, episodes and stored recordings."""
