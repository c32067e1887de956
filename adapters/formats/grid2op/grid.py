"""An environment's `grid.json`, as Grid2Op's default backend names and uses it."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from powsybl_facts.adapters.formats.pandapower.documents import Document
from powsybl_facts.adapters.formats.pandapower.tables import PandapowerGrid, read_tables
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.errors import InputError


def read_grid(folder: Path, notes: list[str]) -> PandapowerGrid:
    """With the external grid as the last generator, and without what no agent can move or must respect.

    Raises:
        InputError: For a damaged file, bad values, and anything but one slack.
    """
    grid = read_tables(Document(folder / "grid.json", notes))
    tables, source = grid.tables, grid.document.name
    if count := len(tables["storage"]):
        notes.append(f"The {count} storage units are left out: they are idle unless an agent uses them.")
    external = tables["ext_grid"][tables["ext_grid"]["in_service"]]
    rows = [
        *tables["gen"].to_dict("records"),
        *external.assign(name="", p_mw=0.0, scaling=1.0, slack=1.0).to_dict("records"),
    ]
    gen = pd.DataFrame(rows) if rows else tables["gen"]
    if (count := int(((gen["slack"] != 0) & gen["in_service"]).sum())) != 1:
        raise InputError(f"{source}: one slack generator or external grid is needed, and there are {count}")
    shunt = tables["shunt"]
    tables |= {name: tables[name].iloc[:0] for name in ("storage", "ext_grid")}
    tables["gen"] = gen.assign(min_q_mvar=np.nan, max_q_mvar=np.nan, controllable=1.0, type="")
    tables["trafo"] = tables["trafo"].assign(tap_min=np.nan, tap_max=np.nan)
    tables["shunt"] = shunt.assign(max_step=np.nan)
    tables["bus"]["id"] = [f"bus_{row}" for row in tables["bus"].index]
    _name_elements(source, tables)
    return grid


def _name_elements(source: str, tables: dict[str, pd.DataFrame]) -> None:
    """Grid2Op takes a table's stored names only if every row has one, and never those of shunts."""
    line, trafo = tables["line"], tables["trafo"]
    stems = {name: [f"{name}_{bus}" for bus in tables[name]["bus"]] for name in ("load", "gen", "shunt")}
    stems["line"] = [f"{start}_{end}" for start, end in zip(line["from_bus"], line["to_bus"], strict=True)]
    stems["trafo"] = ["_".join(sorted(map(str, ends))) for ends in trafo[["hv_bus", "lv_bus"]].to_numpy()]
    for name, table_stems in stems.items():
        numbered = [f"{stem}_{n}" for n, stem in enumerate(table_stems, len(line) if name == "trafo" else 0)]
        is_named = name != "shunt" and (tables[name]["name"] != "").all()
        tables[name] = tables[name].assign(id=tables[name]["name"] if is_named else numbered, name="")
    tables["bus"]["name"] = ""
    names = pd.Index([element for name in stems for element in tables[name]["id"]])
    if names.has_duplicates:
        raise InputError(f"{source}: several elements share the name {listing(names[names.duplicated()])}")
