"""Many time steps, each operated with given devices."""
