"""The study: its schema, its file and the scenarios it describes."""
