"""Tables of load and generation over time."""
