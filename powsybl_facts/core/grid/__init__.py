"""The network as arrays, and the branch equations."""
