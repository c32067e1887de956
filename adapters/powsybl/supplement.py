"""What IIDM cannot hold, carried in one property of the network so that it survives saving."""

from __future__ import annotations

from pydantic import BaseModel, ValidationError
from pypowsybl.network import Network

from powsybl_facts.errors import InputError

PROPERTY = "powsybl_facts.supplement"


class GeneratorCost(BaseModel):
    """Hourly cost of a unit, as one of two forms.

    Attributes:
        polynomial: Coefficients in P (MW), constant term first.
        points: The corners (MW, cost per hour) of a convex piecewise-linear cost.
    """

    polynomial: list[float] = []
    points: list[tuple[float, float]] = []


class Supplement(BaseModel):
    """Data of the source format that pypowsybl's model has no place for.

    Attributes:
        costs: By generator id.
        angle_limits_deg: Lowest and highest angle of side 1 less side 2, by branch id; None is no limit.
        voltage_limits_pu: By bus-breaker bus id; they replace the voltage level's.
        split_transformer_shunt: Transformer charging sits half at each end, as in MATPOWER.
        notes: Every default and repair applied while reading, one sentence each.
    """

    costs: dict[str, GeneratorCost] = {}
    angle_limits_deg: dict[str, tuple[float | None, float | None]] = {}
    voltage_limits_pu: dict[str, tuple[float, float]] = {}
    split_transformer_shunt: bool = False
    notes: list[str] = []


def network_property(network: Network, key: str) -> str | None:
    """A property of the network itself."""
    properties = network.get_elements_properties()
    own = properties[(properties.index == network.id) & (properties["key"] == key)]
    return str(own["value"].iloc[0]) if len(own) else None


def read_supplement(network: Network) -> Supplement:
    """The network's supplement; an empty one if it has none."""
    text = network_property(network, PROPERTY)
    try:
        return Supplement.model_validate_json(text) if text else Supplement()
    except ValidationError as error:
        cause = error.errors()[0]["msg"]
        raise InputError(f"network '{network.id}': the property {PROPERTY} is damaged: {cause}") from None


def write_supplement(network: Network, supplement: Supplement) -> None:
    """Store the supplement in the network."""
    network.add_elements_properties(id=network.id, **{PROPERTY: supplement.model_dump_json()})
