"""What the steps hand to one another, and the result files' schemas: data only."""
