"""FACTS planning for PowSyBl."""

__version__ = "0.1.0"
