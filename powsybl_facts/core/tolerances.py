"""The tolerances that the planner and the verification both answer to."""

# A limit counts as violated beyond this, in per unit (0.001 MVA; 4 V at 400 kV) or radians.
LIMIT_TOLERANCE = 1e-5
# OpenLoadFlow's voltages, angles and slack power must be this close to the plan's, in per unit or radians.
AGREEMENT_TOLERANCE = 1e-5
# Our branch flows and bus balances at OpenLoadFlow's solution must be this close to its own, in per unit.
MODEL_TOLERANCE = 1e-6
# Cuts aim this share of a limit's size inside it, so that their errors and a load flow's do not cross it.
AIM = 3e-4
