"""The grid model and its optimisation: NumPy arrays in per unit, with no pypowsybl and no pandas."""
