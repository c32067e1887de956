"""Outages: their power flows, and the loop that plans for those that bind."""
