"""The record against the network and the study: what a power flow cannot show."""
