"""Between a pypowsybl network and a plan: read, write, verify."""
