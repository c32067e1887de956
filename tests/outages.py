"""An N-1 analysis with pypowsybl alone."""

import numpy as np
import pypowsybl as pp

# A power flow at default parameters is less exact than a plan that loads branches to their limit.
MARGIN = 1.01


def highest_loading(network):
    """Of the branches' permanent MVA limits; infinite if the power flow fails."""
    if pp.loadflow.run_ac(network)[0].status.name != "CONVERGED":
        return np.inf
    limits = network.get_loading_limits().query("acceptable_duration == -1")
    flows = network.get_branches()
    mva = np.fmax(np.hypot(flows["p1"], flows["q1"]), np.hypot(flows["p2"], flows["q2"]))
    return (mva / limits.groupby("element_id")["value"].min()).max()


def overloads_after(network, branches):
    """The highest loading after each of the outages that overload something."""
    loadings = {}
    for branch in branches:
        network.update_branches(id=branch, connected1=False, connected2=False)
        loadings[branch] = highest_loading(network)
        network.update_branches(id=branch, connected1=True, connected2=True)
    return {branch: loading for branch, loading in loadings.items() if loading > MARGIN}
