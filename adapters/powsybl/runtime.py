"""Settings that only take effect before pypowsybl is imported. This module must not import it."""

from __future__ import annotations

import logging


def prepare_runtime() -> None:
    """Silence pypowsybl's warning about its `opf` extra, which this package does not use."""
    logging.getLogger("powsybl").addFilter(lambda record: "'opf' extra" not in str(record.msg))
