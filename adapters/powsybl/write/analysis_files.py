"""A plan's outages and corrective actions, as the JSON documents that PowSyBl's security analysis reads."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.powsybl.write.actions import actions_of
from powsybl_facts.adapters.powsybl.write.states import bypassed
from powsybl_facts.adapters.records.plan import OutageResult, PlanFile

CONTINGENCIES, ACTIONS, STRATEGIES = "contingencies.json", "actions.json", "operator_strategies.json"
# What every release of PowSyBl that we support can read.
_TYPES = {"BOUNDARY_LINE": "DANGLING_LINE"}


def replayable(plan: PlanFile, scenario: str) -> list[OutageResult]:
    """A scenario's outages, but for those that bypass a device, which no contingency can say."""
    on_lines = bypassed(plan)
    return [own for own in plan.outages if own.scenario == scenario and on_lines.isdisjoint(own.elements)]


def write_analysis_files(network: Network, outages: Sequence[OutageResult], folder: Path) -> list[str]:
    """Those of one scenario that have anything to say; returns the names of the files."""
    documents = analysis_documents(network, outages)
    names = list(documents) if any(outage.has_action for outage in outages) else [CONTINGENCIES]
    for name in names:
        (folder / name).write_text(documents[name], encoding="utf-8")
    return names


def analysis_documents(network: Network, outages: Sequence[OutageResult]) -> dict[str, str]:
    """By file name. The network must hold their scenario. A strategy has its contingency's name."""
    tables, equipment = Tables(network), cache(lambda: Energised(network))
    kinds, inserted = tables["identifiables"]["type"].to_dict(), tables.series_elements
    contingencies, actions, strategies = [], [], []
    for outage in outages:
        name, ids = outage.contingency, [*outage.elements, *filter(None, map(inserted.get, outage.elements))]
        elements = [{"id": i, "type": _TYPES.get(kinds[i], kinds[i])} for i in ids if i in kinds]
        contingencies.append({"id": name, "elements": elements})
        own = [
            {"type": action["type"], "id": f"{name}: {number}"} | action
            for number, action in enumerate(actions_of(equipment(), outage) if outage.has_action else (), 1)
        ]
        actions += own
        stage = {
            "id": "action",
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
        },
        ACTIONS: {"version": "1.1", "actions": actions},
        STRATEGIES: {"version": "1.1", "operatorStrategies": strategies},
    }
    return {name: json.dumps(document, indent=1) + "\n" for name, document in documents.items()}
