"""The study: its schema and its file."""
