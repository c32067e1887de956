"""The output that slacks have in pandapower, where each of an area's holds its own voltage angle."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypowsybl.loadflow as lf
from scipy.optimize import root

from powsybl_facts.adapters.formats.pandapower.injections import Builder
from powsybl_facts.adapters.iidm.load_flow import DC_FIRST, PROVIDER, exact_parameters, solve, store_slack
from powsybl_facts.adapters.iidm.supplement import Supplement
from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.adapters.phrases import about
from powsybl_facts.core.grid.elements import Floats

_TOLERANCE_DEG = 1e-3
# Stands for the angles of a load flow that fails.
_FAR_DEG = 1e3
# Guesses at the losses, as shares of the load. Left all to one slack, they may be too much for it.
_LOSSES = (0.02, 0.0, 0.05)


def balance_slacks(builder: Builder, supplement: Supplement) -> None:
    """Set the slacks' `target_p` so that the network solves as in pandapower, and leave it solved."""
    network, slacks = builder.network, _Slacks(builder)
    if supplement.exchanges:
        ids, grid = read_table(network, "generators", []).index, builder.grid
        shares = ids.isin([*supplement.exchanges, *grid["gen"]["id"][grid["gen"]["slack"] != 0]])
        network.create_extensions(
            "activePowerControl", pd.DataFrame({"participate": shares, "droop": 4.0}, ids)
        )
    mw: Floats = np.zeros(len(slacks.others))
    if len(mw):
        # Without losses the angles are linear in the power.
        errors = slacks.dc_errors(mw)
        slopes = np.column_stack([slacks.dc_errors(one) - errors for one in np.eye(len(mw))])
        mw = np.linalg.lstsq(slopes, -errors, rcond=None)[0].astype(float)
        each = read_table(network, "loads", ["p0"])["p0"].sum() / len(slacks.units)
        starts = (mw + share * each for share in _LOSSES)
        mw = next((start for start in starts if slacks.ac_errors(start)[0] != _FAR_DEG), mw)
        mw = root(slacks.ac_errors, mw, jac=lambda _: slopes, options={"xtol": 1e-11}).x
    if np.abs(slacks.ac_errors(mw)).max(initial=0) > _TOLERANCE_DEG:
        statement = "no load flow was found in which each holds its va_degree, so their shares are a guess"
        supplement.warnings += about(slacks.units.index, "slack", statement)
    statement = "one of several in its area; a plan sets their power, and not their angles"
    supplement.notes += about(slacks.others, "slack", statement)


class _Slacks:
    """The first of each area takes up the rest. Errors are those of the others' angles, in degrees."""

    def __init__(self, builder: Builder) -> None:
        self._network = network = builder.network
        external, gen = builder.grid["ext_grid"], builder.grid["gen"]
        rows = [
            *external.to_dict("records"),
            *gen[gen["slack"] != 0].assign(va_degree=0.0).to_dict("records"),
        ]
        units = pd.DataFrame(rows).set_index("id")[["bus", "va_degree"]]
        units = units.join(read_table(network, "generators", ["bus_id"]))
        units = units[units["bus_id"] != ""].drop_duplicates("bus_id")
        areas = read_table(network, "buses", ["synchronous_component"])["synchronous_component"]
        angles = units["va_degree"] + units["bus"].map(builder.lags)
        self.units = units.assign(area=units["bus_id"].map(areas), angle=angles)
        self._first = self.units.drop_duplicates("area")
        self.others = self.units.index.difference(self._first.index, sort=False)
        self._attempts = [exact_parameters(True, start) for start in DC_FIRST]
        store_slack(network, self._first.index.tolist())

    def dc_errors(self, mw: Floats) -> Floats:
        self._set(pd.Series(mw, self.others))
        lf.run_dc(self._network, self._attempts[0], PROVIDER)
        return self._errors()

    def ac_errors(self, mw: Floats) -> Floats:
        self._set(pd.Series(mw, self.others))
        outcome = solve(self._network, self._attempts, set(self._first["area"]))
        if not outcome.converged:
            return np.full(len(mw), _FAR_DEG)
        targets = read_table(self._network, "generators", ["target_p"])["target_p"]
        self._set(targets[self._first.index] + self._first["bus_id"].map(outcome.slack_mw))
        return self._errors()

    def _set(self, mw: pd.Series) -> None:
        update_table(self._network, "generators", mw.dropna().to_frame("target_p"))

    def _errors(self) -> Floats:
        units = self.units
        errors = (
            units["bus_id"].map(read_table(self._network, "buses", ["v_angle"])["v_angle"]) - units["angle"]
        )
        # A stated angle may be whole turns from ours.
        stated = units["angle"] - units["angle"].groupby(units["area"]).transform("first")
        errors += 360 * (stated / 360).round() - errors.groupby(units["area"]).transform("first")
        return errors[self.others].to_numpy(float)
