"""The command line."""

from powsybl_facts.cli.entry import main

__all__ = ["main"]
