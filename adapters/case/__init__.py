"""A network and a study, read together into the core's problem and scenarios."""
