"""The study's tables on outages, voltage stability and transfers."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from powsybl_facts.adapters.records.section import Count, NonNegative, Number, Section, Selector

_TIME_TO_ACT_S = 600
_Probability = Annotated[Number, Field(gt=0, le=1)]


class Security(Section):
    """The outages that the plan must withstand."""

    contingencies: tuple[str, ...] = ()
    contingency_file: Path | None = None
    min_kv: NonNegative | None = None
    corrective_mw: NonNegative = 0
    temporary_limit_s: Count | None = None
    after_outage: Literal["reoptimised", "automatic"] = "reoptimised"
    min_unit_mw: NonNegative | None = None
    new_devices: bool = False
    propagate: bool = True
    actions: tuple[Literal["shunts", "ratio_taps", "phase_shifters", "hvdc", "shed"], ...] = ()
    outage_probability: _Probability | None = None
    outage_probabilities: dict[str, _Probability] = Field(default_factory=dict)

    @property
    def awaits_action(self) -> bool:
        """Whether temporary limits hold until an action, and permanent ones after it."""
        return self.after_outage == "automatic" and bool(self.corrective_mw or self.actions)

    @property
    def lasting_s(self) -> int | None:
        """How long the flows just after an outage must be bearable; None for ever."""
        return (
            _TIME_TO_ACT_S
            if self.temporary_limit_s is None and self.awaits_action
            else self.temporary_limit_s
        )

    def probability_of(self, contingency: str) -> float:
        """The share of the hours in which it stands; 0 if the study does not say."""
        return self.outage_probabilities.get(contingency, self.outage_probability or 0.0)

    @model_validator(mode="before")
    @classmethod
    def _actions_are_replayed(cls, keys: Any) -> Any:
        has_actions = isinstance(keys, dict) and isinstance(own := keys.get("actions"), list | tuple) and own
        return {"after_outage": "automatic", **keys} if has_actions else keys

    @model_validator(mode="after")
    def _actions_are_possible(self) -> Self:
        if self.actions and self.after_outage != "automatic":
            raise ValueError(
                'actions need after_outage = "automatic": no operator can replay a reoptimised outage'
            )
        if "shed" in self.actions and self.outage_probability is None:
            raise ValueError('the action "shed" needs outage_probability, which prices it')
        return self

    @model_validator(mode="after")
    def _names_outages(self) -> Self:
        is_listed = self.contingencies or self.contingency_file or self.new_devices
        if not is_listed and self.min_kv is None and self.min_unit_mw is None:
            raise ValueError("give contingencies, contingency_file or min_kv; or min_unit_mw or new_devices")
        return self


class Stability(Section):
    """The share by which `loads` must be able to rise before a load flow has no solution."""

    load_margin: Annotated[Number, Field(ge=0, le=1)] | None = None
    loads: Selector = Selector()


class TransferZone(Section):
    """Buses whose import and export capability is found: in `scenarios`, or in the one with most load."""

    name: Annotated[str, Field(min_length=1)]
    zone: Selector
    min_import_mw: Number | None = None
    min_export_mw: Number | None = None
    scenarios: tuple[str, ...] = ()

    @field_validator("name")
    @classmethod
    def _is_no_outage(cls, name: str) -> str:
        if " / " in f" {name} ":
            raise ValueError("' / ' is reserved for naming outages")
        return name

    @field_validator("scenarios")
    @classmethod
    def _once_each(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(names))

    def required_mw(self, direction: str) -> float | None:
        """For "import" or "export"."""
        return self.min_import_mw if direction == "import" else self.min_export_mw
