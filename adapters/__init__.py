"""Everything that touches files or the models of other libraries."""
