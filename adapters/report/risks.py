"""What a plan's figures lean on, for the first screen."""

from __future__ import annotations

from collections.abc import Iterator

from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.report.headline import is_comparable
from powsybl_facts.adapters.report.wording import amount, money
from powsybl_facts.core.scenarios.horizon import HOURS_PER_YEAR

# A smaller share of the saving is not worth a line.
_NOTABLE = 0.1


def risks(record: PlanFile) -> list[str]:
    """A sentence for each thing that a reader should doubt before deciding."""
    found = list(_of_the_saving(record)) if record.devices and is_comparable(record) else []
    if not record.outages:
        found.append("No outage was studied.")
    if (stability := record.stability) and stability.load_margin > 0:
        found.append(f"The load flow has no solution beyond {_percent(stability.load_margin)} more load.")
    return [*found, "The search is local, so a cheaper plan may exist."]


def _of_the_saving(record: PlanFile) -> Iterator[str]:
    saving, study, ratio = record.saving.operating_per_hour, record.study, record.saving.benefit_cost_ratio
    if ratio and ratio > 1:
        yield f"It stops paying at {ratio:,.1f} times its cost, or {_percent(1 / ratio)} of its saving."
    if saving <= 0:
        return
    if (year := record.benefits) and (value := study.get("value_of_lost_load")):
        before, after = (own.lost_load_mwh + own.shed_after_outage_mwh for own in (year.baseline, year.plan))
        if (share := (before - after) * value / HOURS_PER_YEAR / saving) > _NOTABLE:
            price = money(value, study)
            yield f"{_part(share)} of the operating saving is lost load, at {price} per MWh."
    relief = (record.baseline.overload_per_hour or 0.0) - (record.cost.overload_per_hour or 0.0)
    if relief / saving > _NOTABLE:
        price = money(study["limits"]["overload_price"], study)
        yield f"{_part(relief / saving)} of the operating saving is overloads, at {price} per MVAh."


def _part(share: float) -> str:
    """A share is above one where other costs rise."""
    return "All" if share >= 1 else _percent(share)


def _percent(share: float) -> str:
    return amount(100 * share, "%", 1)
