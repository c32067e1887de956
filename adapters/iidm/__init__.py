"""A pypowsybl network's tables and load flow, for reading, writing and verifying alike."""
