"""Operating conditions: what they hold, and how they are sampled and reduced."""
