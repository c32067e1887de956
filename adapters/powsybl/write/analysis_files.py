"""A plan's outages and corrective actions, as the JSON documents that PowSyBl's security analysis reads."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path

from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.records.plan import OutageResult

CONTINGENCIES, ACTIONS, STRATEGIES = "contingencies.json", "actions.json", "operator_strategies.json"
# What every release of PowSyBl that we support can read.
_TYPES = {"BOUNDARY_LINE": "DANGLING_LINE"}


def write_analysis_files(network: Network, outages: Sequence[OutageResult], folder: Path) -> list[str]:
    """Those of one scenario; returns the names of the files. A strategy has its contingency's name."""
    tables = Tables(network)
    kinds, inserted = tables["identifiables"]["type"].to_dict(), tables.series_elements
    contingencies, actions, strategies = [], [], []
    for outage in outages:
        name, ids = outage.contingency, [*outage.elements, *filter(None, map(inserted.get, outage.elements))]
        elements = [{"id": i, "type": _TYPES.get(kinds[i], kinds[i])} for i in ids if i in kinds]
        contingencies.append({"id": name, "elements": elements})
        own = [
            {
                "type": "GENERATOR",
                "id": f"{name}: {unit}",
                "generatorId": unit,
                "activePowerRelativeValue": True,
                "activePowerValue": mw,
            }
            for unit, mw in outage.action_mw.items()
        ]
        actions += own
        stage = {
            "id": "redispatch",
            "condition": {"type": "TRUE_CONDITION"},
            "actionIds": [a["id"] for a in own],
        }
        strategies += [
            {
                "id": name,
                "contingencyContextType": "SPECIFIC",
                "contingencyId": name,
                "conditionalActions": [stage],
            }
        ] * bool(own)
    documents: dict[str, dict[str, object]] = {
        CONTINGENCIES: {
            "type": "default",
            "version": "1.0",
            "name": "powsybl-facts",
            "contingencies": contingencies,
        }
    }
    if actions:
        documents[ACTIONS] = {"version": "1.0", "actions": actions}
        documents[STRATEGIES] = {"version": "1.1", "operatorStrategies": strategies}
    for file, document in documents.items():
        (folder / file).write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")
    return list(documents)
