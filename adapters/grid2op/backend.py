"""A Grid2Op environment on the PowSyBl backend, written by powsybl-facts.

An exported `config.py` is this module followed by the environment's data, so it needs only Grid2Op
and pypowsybl2grid.
"""

from typing import Any

import pypowsybl.loadflow as lf
from pypowsybl.network import Network
from pypowsybl2grid import PyPowSyBlBackend


class PowSyBlBackend(PyPowSyBlBackend):
    """Solves as Grid2Op's default backend does: one balancing unit, and no reactive limits."""

    split_transformer_shunt = False

    def __init__(self, **options: Any) -> None:
        options["lf_parameters"] = options.get("lf_parameters") or lf.Parameters(
            voltage_init_mode=lf.VoltageInitMode.DC_VALUES,
            use_reactive_limits=False,
            twt_split_shunt_admittance=self.split_transformer_shunt,
            hvdc_ac_emulation=False,
            write_slack_bus=False,
            provider_parameters={
                "newtonRaphsonConvEpsPerEq": "1e-7",
                "slackBusPMaxMismatch": "1e-3",
                "slackDistributionFailureBehavior": "LEAVE_ON_SLACK_BUS",
                "useActiveLimits": "false",
                "generatorsWithZeroMwTargetAreNotStarted": "false",
                "minPlausibleTargetVoltage": "0.5",
                "maxPlausibleTargetVoltage": "2",
            },
        )
        super().__init__(**options)

    def load_grid_from_iidm(self, network: Network) -> None:
        """Also give the nominal kV of the shunts, which Grid2Op needs from 1.12.3 on."""
        super().load_grid_from_iidm(network)
        nominal_kv = network.get_voltage_levels()["nominal_v"]
        self._sh_vnkv = nominal_kv[self.name_sub].to_numpy()[self.shunt_to_subid]
