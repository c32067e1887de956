"""A plan exported to Grid2Op, and replayed there."""
