"""Grid2Op environments, read without Grid2Op."""
