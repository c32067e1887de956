"""Turn pydantic's findings on a study into sentences, and add the faults that span several keys."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ValidationError


def describe_faults(error: ValidationError, schema: type[BaseModel], keys: dict[str, Any]) -> list[str]:
    return [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()]
