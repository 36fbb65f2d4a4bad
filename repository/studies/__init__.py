"""Studies, their participants and episodes, the catalogue, and access to them."""
