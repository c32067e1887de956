"""Which sites get a device."""
