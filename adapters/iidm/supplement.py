"""What IIDM cannot hold, carried in one property of the network so that it survives saving."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, count, takewhile

from pydantic import BaseModel, ValidationError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.frozen import once_if_frozen
from powsybl_facts.errors import InputError

PROPERTY = "powsybl_facts.supplement"
# BIIDM, which pickling uses too, refuses a string above 65,534 bytes; a character takes up to four.
_PART_LENGTH = 16_000
# XIIDM escapes each double quote, and pypowsybl 1.17 refuses a file with over 100,000 escapes.
_MOST_QUOTES = 10_000
_OTHER_QUOTES = str.maketrans("'\"", "\"'")


class GeneratorCost(BaseModel):
    """Hourly cost of a unit, as one of two forms.

    Attributes:
        polynomial: Coefficients in P (MW), constant term first.
        points: The corners (MW, cost per hour) of a convex piecewise-linear cost.
        reactive_polynomial: On top of either: coefficients in Q (Mvar), constant term first.
    """

    polynomial: list[float] = []
    points: list[tuple[float, float]] = []
    reactive_polynomial: list[float] = []


class DcLineTerms(BaseModel):
    """A MATPOWER DC line, by the MW that it takes at side 1.

    Attributes:
        min_mw, max_mw: Their range; None is no limit.
        fixed_loss_mw, loss_per_mw: It loses the first, and the second times that power.
        reverse_loss_per_mw: Replaces the second, on the size of a negative power.
    """

    min_mw: float | None
    max_mw: float | None
    fixed_loss_mw: float
    loss_per_mw: float
    reverse_loss_per_mw: float


class Supplement(BaseModel):
    """Data of the source format that pypowsybl's model has no place for.

    Attributes:
        costs: By generator id.
        angle_limits_deg: Lowest and highest angle of side 1 less side 2, by branch id; None is no limit.
        voltage_limits_pu: By bus-breaker bus id; they replace the voltage level's.
        areas, zones: The area and the zone of each bus, by bus-breaker bus id.
        rows: The ids of the rows of MATPOWER's `bus`, `gen` and `branch`, which change tables count.
        exchanges: Generators that stand for an external grid: they take up the imbalance, at one price.
        firm_ranges: Generators whose active range holds although their schedule may be outside it.
        held: Generators that are not controllable: they follow their schedule.
        dc_lines: By HVDC link id.
        fuels: By generator id, as the source spells them; they are finer than IIDM's energy sources.
        split_transformer_shunt: Transformer charging sits half at each end, as in MATPOWER.
        iidm_version: The one to write, such as "1.12": the study's, else that of the file that was read.
        started: Generators that a study has put in service: at 0 MW they are not taken for stopped.
            Also the batteries that follow a series.
        notes: Every default and repair applied while reading, one sentence each.
        warnings: What was read in a way that bears on the result; these reach the terminal too.
    """

    costs: dict[str, GeneratorCost] = {}
    angle_limits_deg: dict[str, tuple[float | None, float | None]] = {}
    voltage_limits_pu: dict[str, tuple[float, float]] = {}
    dc_lines: dict[str, DcLineTerms] = {}
    areas: dict[str, str] = {}
    zones: dict[str, str] = {}
    rows: dict[str, list[str]] = {}
    exchanges: list[str] = []
    firm_ranges: list[str] = []
    held: list[str] = []
    fuels: dict[str, str] = {}
    split_transformer_shunt: bool = False
    iidm_version: str | None = None
    started: list[str] = []
    notes: list[str] = []
    warnings: list[str] = []


def _own_parts(network: Network, key: str) -> dict[str, str]:
    properties = network.get_elements_properties()
    own = properties[properties.index == network.id]
    values = dict(zip(own["key"], own["value"], strict=True))
    return {part: values[part] for part in takewhile(values.__contains__, _part_keys(key))}


def _part_keys(key: str) -> Iterator[str]:
    return chain([key], (f"{key}.{number}" for number in count(2)))


@once_if_frozen
def network_property(network: Network, key: str) -> str | None:
    """A property of the network itself, with the parts that continue it."""
    text = "".join(_own_parts(network, key).values())
    return text.translate(_OTHER_QUOTES) if text.startswith("{'") else text or None


def write_network_property(network: Network, key: str, text: str) -> None:
    """Set a property of the network itself. A long text continues in `<key>.2`, `<key>.3` and so on.

    A large JSON object is stored with its single and double quotes exchanged.
    """
    if text.startswith('{"') and text.count('"') > _MOST_QUOTES:
        text = text.translate(_OTHER_QUOTES)
    if stale := list(_own_parts(network, key)):
        network.remove_elements_properties(network.id, stale)
    parts = [text[start : start + _PART_LENGTH] for start in range(0, len(text), _PART_LENGTH)]
    if parts:
        network.add_elements_properties(id=network.id, **dict(zip(_part_keys(key), parts, strict=False)))


def read_supplement(network: Network) -> Supplement:
    """The network's supplement; an empty one if it has none."""
    text = network_property(network, PROPERTY)
    try:
        return Supplement.model_validate_json(text) if text else Supplement()
    except ValidationError as error:
        cause = error.errors()[0]["msg"]
        raise InputError(f"network '{network.id}': the property {PROPERTY} is damaged: {cause}") from None


def amend_supplement(network: Network, **fields: object) -> None:
    """Change some fields of the network's supplement."""
    write_supplement(network, read_supplement(network).model_copy(update=fields))


def write_supplement(network: Network, supplement: Supplement) -> None:
    """Store the supplement in the network."""
    write_network_property(network, PROPERTY, supplement.model_dump_json())
