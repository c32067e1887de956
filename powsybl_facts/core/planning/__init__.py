"""Sizing and choosing devices, built on the SQP."""
