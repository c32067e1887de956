"""pypowsybl's errors, in words that a planner can read."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from logging.handlers import BufferingHandler

from pypowsybl import PyPowsyblError

_JAVA_CLASS = re.compile(r"\b(?:[a-z][a-z0-9]*\.)+[A-Z][\w$]*(?:Exception|Error)\b:?\s*")
_SAYS_NOTHING = re.compile(r"Validation (errors|warnings)|Unsupported file format")


def cause_of(error: Exception) -> str:
    """A pypowsybl error's message on one short line, without Java class names."""
    lines = [line.strip() for line in _JAVA_CLASS.sub("", str(error)).splitlines()]
    text = " ".join(line for line in lines if line and not line.startswith("at "))
    return text[:300].rstrip(". ") or "no cause was given"


def logged_reasons(failing_call: Callable[[], object]) -> list[str]:
    """Repeat a call that failed, and return what Java logs of it: often its only account of the cause."""
    logger, handler = logging.getLogger("powsybl"), BufferingHandler(capacity=10**6)
    level, propagates = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        with suppress(PyPowsyblError):
            failing_call()
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates
    # The last entries are nearest to the failure. Of a stack trace, only the innermost cause says more.
    texts = [record.getMessage().rpartition("Caused by: ")[2] for record in reversed(handler.buffer)]
    reasons = [cause_of(Exception(text.partition("\n")[0])) for text in texts]
    return [reason for reason in dict.fromkeys(reasons) if not _SAYS_NOTHING.search(reason)]
