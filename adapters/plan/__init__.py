"""The plan and assessment files."""
