"""The optimiser's findings as records, in physical units."""
