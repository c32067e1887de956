"""The verbs of the public interface."""
