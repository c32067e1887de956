"""What plain pypowsybl, at its defaults, finds in a network."""

import pypowsybl as pp


def flagged(network, solve=False):
    """The element, kind and excess (a share of the limit) of each flag in the intact network."""
    if solve:
        pp.loadflow.run_ac(network)
    result = pp.security.create_analysis().run_ac(network)
    state = result.pre_contingency_result
    if state.status.name != "CONVERGED":
        return [("", state.status.name, float("inf"))]
    return [(v.subject_id, v.limit_type.name, abs(v.value / v.limit - 1)) for v in state.limit_violations]
