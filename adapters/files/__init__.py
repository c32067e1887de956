"""Text and tables as people save them, and outputs written atomically."""
