"""What an operator sees in a written network: plain pypowsybl, and nothing of ours."""

import pypowsybl as pp


def flags(network, outages=(), **parameters):
    """By (outage, element): how far beyond its limit each flagged value is, as a share; inf if unsolved."""
    analysis = pp.security.create_analysis()
    analysis.add_single_element_contingencies(list(outages))
    start = pp.loadflow.Parameters(voltage_init_mode=pp.loadflow.VoltageInitMode.DC_VALUES, **parameters)
    result = analysis.run_ac(network, start)
    found = {}
    for name, state in {"": result.pre_contingency_result, **result.post_contingency_results}.items():
        if state.status.name not in ("CONVERGED", "NO_IMPACT"):
            found[name, ""] = float("inf")
        for flag in state.limit_violations:
            key = name, flag.subject_id
            found[key] = max(found.get(key, 0.0), abs(flag.value / flag.limit - 1))
    return found


def worst_flag(network, outages=(), **parameters):
    return max(flags(network, outages, **parameters).values(), default=0.0)
