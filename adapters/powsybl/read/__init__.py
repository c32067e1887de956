"""A network as the core's grid."""
