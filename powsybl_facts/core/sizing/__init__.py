"""How large the devices should be, for given sites."""
