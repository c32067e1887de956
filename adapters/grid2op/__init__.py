"""Grid2Op environments: reading, writing and replaying them."""
