"""MATPOWER cases as pypowsybl networks."""
