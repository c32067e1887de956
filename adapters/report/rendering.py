"""Fill the templates in. Whatever a template prints is escaped, but for the shapes and the assets."""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from powsybl_facts.adapters.phrases import count, listing
from powsybl_facts.adapters.records.benefits import Record
from powsybl_facts.adapters.report import drawing, labels, marks, wording
from powsybl_facts.core.tolerances import AGREEMENT_TOLERANCE

_PACKAGE = "powsybl_facts.adapters.report"


def render(template: str, record: Record, **context: Any) -> str:
    """The HTML of a template, which gets the record and the context."""
    return _environment().get_template(template).render(record=record, **context)


def compile_templates(*names: str) -> None:
    """Have them ready."""
    for name in names:
        _environment().get_template(name)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(_PACKAGE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    style, script = (
        (files(_PACKAGE) / "assets" / name).read_text("utf-8") for name in ("report.css", "report.js")
    )
    environment.globals.update(
        style=style,
        script=script,
        # The page's content security policy lets this script run, and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        zip=zip,
        wording=wording,
        number=wording.number,
        count=count,
        listing=listing,
        panel_size=(drawing.WIDTH, drawing.HEIGHT),
        close_zoom=labels.CLOSE_ZOOM,
        at_limit_percent=marks.AT_LIMIT_PERCENT,
        agreement_tolerance=AGREEMENT_TOLERANCE,
    )
    return environment
