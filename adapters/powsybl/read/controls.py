"""The levers that the operator owns, and that the study lets a plan use."""

from __future__ import annotations

from dataclasses import replace

from pypowsybl.network import Network

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.equipment.ratio_tap import untapped
from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.security import Security
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.grid.levers import Control, Controls
from powsybl_facts.errors import Faults


def prepare_controls(network: Network, study: Study) -> list[str]:
    """Add, in place, the steps that the study asks for; returns notes."""
    return [
        note for kind in CONTROL_KINDS.values() for note in kind.prepare(network, study.acting_controls, [])
    ]


def with_controls(
    grid: Grid, energised: Energised, study: Study, notes: list[str], warnings: list[str]
) -> Grid:
    """The grid with its controls. The notes say what is operated and what stays.

    Raises:
        InputError: With every element that the study's `[controls]` names and the network lacks.
    """
    controls: list[Control] = []
    for device in DEVICE_KINDS.values():
        grid, owned = device.owned(energised, grid)
        controls += owned
    notes += about(
        (control.id for control in controls), "existing device", "operated within its range at no cost"
    )
    with Faults() as faults:
        for key, kind in CONTROL_KINDS.items():
            with faults.attempt():
                grid, owned = kind.controls(
                    energised, grid, kind.allowed(energised, getattr(study.acting_controls, key))
                )
                is_held = getattr(study.controls, key).ids == ()
                controls += [replace(own, low=0.0, high=0.0) for own in owned] if is_held else owned
                operated = [name for control in owned if control.steps for name in control.steps.position]
                held = kind.inventory(energised).index.difference(operated, sort=False)
                when = "only after an outage" if is_held else "in every scenario"
                notes += about(operated, kind.noun, f"operated {when}, with and without the plan")
                notes += about(
                    held, kind.noun, f"held at the snapshot's position; controls.{key} can name it"
                )
    if energised.tables.states_opf and study.controls.ratio_taps.ids != ():
        statement = (
            "MATPOWER gives no tap steps, and fixed taps may overstate the saving; set controls.tap_range"
        )
        warnings += about(untapped(energised.network), "transformer", statement)
    grid = replace(grid, controls=Controls(tuple(controls)))
    if study.security:
        unable = (name for _, name in unable_to_act(grid, study.security))
        notes += about(unable, "control", "takes no action, as none could be replayed")
    return grid


def unable_to_act(grid: Grid, security: Security) -> list[tuple[str, str]]:
    """A link under droop answers by itself, and OpenLoadFlow moves only one tap changer of a transformer."""
    shifters = {
        name
        for control in grid.controls.each
        if control.kind == "phase_shifters" and control.kind in security.actions and control.steps
        for name in control.steps.position
    }
    drooping = {link.id for link in grid.droop_links}
    return [
        (control.kind, control.id)
        for control in grid.controls.each
        if control.kind in security.actions
        and control.steps
        and {"hvdc": drooping, "ratio_taps": shifters}.get(control.kind, set())
        & control.steps.position.keys()
    ]
