"""Sequential quadratic programming on the AC equations."""
