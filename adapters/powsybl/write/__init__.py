"""A plan written into a network."""
