"""The load margin as an operator would measure it: plain pypowsybl, and nothing of ours."""

import pypowsybl.loadflow as lf


def load_margin(network, outage=None, loads=None, highest=4.0):
    """By bisection, each trial from the last solution. The network is used up."""
    base = network.get_loads()[["p0", "q0"]].loc[loads or slice(None)]
    home, low, high = network.get_working_variant_id(), 0.0, highest
    if outage:
        network.disconnect(outage)
    assert lf.run_ac(network, lf.Parameters(lf.VoltageInitMode.DC_VALUES))[0].status.name == "CONVERGED"
    while high - low > 5e-4:
        rise = min(low + 0.1, (low + high) / 2)
        network.clone_variant(home, "kept")
        network.update_loads(base * (1 + rise))
        if (
            lf.run_ac(network, lf.Parameters(lf.VoltageInitMode.PREVIOUS_VALUES))[0].status.name
            == "CONVERGED"
        ):
            low = rise
        else:
            network.clone_variant("kept", home)
            high = rise
    return low
