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


def replayed(network, stem):
    """By outage, value over limit of each flag before the action; and after it, for those that have one."""
    analysis = pp.security.create_analysis()
    analysis.add_contingencies_from_json_file(f"{stem}.contingencies.json")
    analysis.add_actions_from_json_file(f"{stem}.actions.json")
    analysis.add_operator_strategies_from_json_file(f"{stem}.operator_strategies.json")
    result = analysis.run_ac(network)
    return tuple(
        {
            name: [v.value / v.limit for v in own.limit_violations]
            if own.status.name in ("CONVERGED", "NO_IMPACT")
            else [float("inf")]
            for name, own in states.items()
        }
        for states in (result.post_contingency_results, result.operator_strategy_results)
    )
