"""Turn pydantic's findings on a study into sentences, and add the faults that span several keys."""

from __future__ import annotations

import math
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, get_args

from pydantic import BaseModel, ValidationError

from powsybl_facts.adapters.phrases import first_faults, listing
from powsybl_facts.adapters.study.scenarios import MAX_SCENARIOS, TABLE_KEYS, Sampling, as_tables
from powsybl_facts.errors import nearest

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

# Finding the nearest valid key takes a millisecond for each.
_MOST_FAULTS = 200

Location = tuple[int | str, ...]

_REQUIREMENTS = {
    "float_type": "a number",
    "int_type": "a whole number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "string_too_short": "at least one character long",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "tuple_type": "a list in square brackets",
    "model_type": "a table",
    "dict_type": "a table",
    "path_type": "a path in quotes",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "literal_error": "{expected}",
}


def describe_faults(error: ValidationError, schema: type[BaseModel]) -> list[str]:
    """One sentence for each faulty key."""
    by_key: dict[Location, list[ErrorDetails]] = {}
    for finding in error.errors(include_url=False)[:_MOST_FAULTS]:
        by_key.setdefault(_locate(schema, finding["loc"])[0], []).append(finding)
    faults = []
    for location, findings in by_key.items():
        cause = _cause(schema, location, findings)
        faults.append(f"{_spelt(location)}: {cause}" if location else cause)
    more = error.error_count() - _MOST_FAULTS
    return faults + [f"and {more:,} more faults"] * (more > 0)


def cross_key_faults(keys: Mapping[str, Any]) -> list[str]:
    """The faults between keys. The keys are as given, so that these show beside the others."""
    scenarios = keys.get("scenario")
    scenarios = [_table(item) for item in scenarios] if isinstance(scenarios, list | tuple) else []
    sources = ["scenario"] * bool(scenarios)
    sources += [name for name in ("sampling", "time_series") if keys.get(name) is not None]
    faults = _scenario_faults(scenarios) + _year_faults(keys, scenarios)
    if len(sources) > 1:
        faults.append(f"{' and '.join(sources)}: give only one source of scenarios")
    actions = _table(keys.get("security")).get("actions")
    if isinstance(actions, list | tuple) and "shed" in actions and keys.get("value_of_lost_load") is None:
        faults.append('security.actions: "shed" needs value_of_lost_load, which prices it')
    return faults + _time_series_faults(_table(keys.get("time_series")))


def is_data_frame(value: object) -> bool:
    """Whether this is a DataFrame, without the cost of importing pandas."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _section(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section, get_args(annotation))), None)


def _locate(schema: type[BaseModel], location: Location) -> tuple[Location, type[BaseModel] | None]:
    """The location without pydantic's labels for the members of a union, and the table found there."""
    section: type[BaseModel] | None = schema
    annotation = None
    for depth, part in enumerate(location):
        if isinstance(part, int):
            continue
        if section is None:
            return (location if annotation == dict[str, str] else location[:depth]), None
        annotation = section.model_fields[part].annotation if part in section.model_fields else None
        section = _section(annotation)
    return location, section


def _spelt(location: Location) -> str:
    """Such as `scenario[2].weight`, counted from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def _cause(schema: type[BaseModel], location: Location, findings: list[ErrorDetails]) -> str:
    finding = findings[0]
    kind, given = finding["type"], finding["input"]
    if kind == "extra_forbidden":
        return _unknown_key(schema, location)
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return str(finding["ctx"]["error"])
    if any(other["type"] not in _REQUIREMENTS for other in findings):
        return finding["msg"]
    section = _locate(schema, location)[1]
    if kind == "tuple_type" and section is not None:
        name = ".".join(part for part in location if isinstance(part, str))
        return f"must be a list of tables; start each with [[{name}]]"
    options = [_REQUIREMENTS[other["type"]].format(**other.get("ctx", {})) for other in findings]
    if kind == "model_type" and section is not None and "ids" in section.model_fields:
        options.insert(0, "a list of ids")
    return f"must be {' or '.join(options)}, not {_shown(given)}{_value_hint(given, options)}"


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict | list | tuple):
        return "a table" if isinstance(value, dict) else "a list"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _value_hint(given: object, options: list[str]) -> str:
    if not isinstance(given, str):
        return ""
    if "number" in options[0] and re.fullmatch(r"\s*[-+]?[\d.,_ ]+", given):
        return "; write it without quotes" + (", with a point for decimals" if "," in given else "")
    return nearest(given, re.findall(r"'(\w+)'", " ".join(options)))


def _all_keys(section: type[BaseModel], prefix: Location = ()) -> Iterator[Location]:
    for name, field in section.model_fields.items():
        yield (*prefix, name)
        if (inner := _section(field.annotation)) is not None:
            yield from _all_keys(inner, (*prefix, name))


def _unknown_key(schema: type[BaseModel], location: Location) -> str:
    name = str(location[-1])
    table = tuple(part for part in location[:-1] if isinstance(part, str))
    known = list(_all_keys(schema))
    siblings = [str(key[-1]) for key in known if key[:-1] == table]
    homes = [key[:-1] for key in known if key[-1] == name]
    homes = [home for home in homes if home[: len(table)] == table] or homes
    if () in homes:
        return "unknown key here; it belongs at the top of the study, above the first table"
    if homes:
        return f"unknown key here; it belongs in {' or '.join(_spelt(home) for home in homes)}"
    # The closest name anywhere wins, and this table's own spelling of it if there is one.
    hint = nearest(name, [str(key[-1]) for key in known])
    places = [key for key in known if f"'{key[-1]}'" in hint]
    if places and places[0][-1] not in siblings:
        places = [key for key in places if key[: len(table)] == table] or places
        return f"unknown key; did you mean {' or '.join(repr(_spelt(key)) for key in places[:3])}?"
    return f"unknown key{nearest(name, siblings) or '; the keys here are ' + ', '.join(siblings)}"


def _table(value: object) -> Mapping[str, Any]:
    if isinstance(value, BaseModel):
        return vars(value)
    return value if isinstance(value, Mapping) else {}


def _scenario_faults(scenarios: list[Mapping[str, Any]]) -> list[str]:
    names = [str(item.get("name") or f"scenario-{number}") for number, item in enumerate(scenarios, 1)]
    faults = [
        f"scenario: the name '{name}' is used {count} times"
        for name, count in Counter(names).items()
        if count > 1
    ]
    for number, (name, item) in enumerate(zip(names, scenarios, strict=True), 1):
        if " / " in name:
            faults.append(f"scenario[{number}].name: ' / ' is reserved for naming outages; rename '{name}'")
        if item.get("snapshot") is not None and item.get("variant") is not None:
            faults.append(f"scenario[{number}]: give snapshot or variant, not both")
    faults = first_faults(faults, str, "scenario")
    weights = [item.get("weight", 1) for item in scenarios]
    if weights and all(isinstance(weight, int | float) and weight == 0 for weight in weights):
        faults.append("scenario: the weights are all zero")
    return faults


def _year_faults(keys: Mapping[str, Any], scenarios: list[Mapping[str, Any]]) -> list[str]:
    faults = []
    undated = [number for number, item in enumerate(scenarios, 1) if item.get("year") is None]
    if 0 < len(undated) < len(scenarios):
        lacking = listing(f"scenario[{number}]" for number in undated)
        faults.append(f"scenario: give a year for all scenarios or for none; it is missing in {lacking}")
    horizon, dated = keys.get("horizon_years"), dict[str, Any]()
    for key in ("stage", "build"):
        items = own if isinstance(own := keys.get(key), list | tuple) else ()
        dated |= {f"{key}[{n}].year": _table(item).get("year") for n, item in enumerate(items, 1)}
    stages = [(key, year) for key, year in dated.items() if key.startswith("stage") and year is not None]
    faults += [
        f"{key}: an earlier stage has year {year} too"
        for place, (key, year) in enumerate(stages)
        if year in [other for _, other in stages[:place]]
    ]
    series = _table(keys.get("time_series"))
    if isinstance(series.get("years"), list | tuple):
        dated |= {f"time_series.years[{n}]": year for n, year in enumerate(series["years"], 1)}
    elif (
        series.get("growth") and not keys.get("change") and all(year in (1, None) for year in dated.values())
    ):
        faults.append("time_series.growth: give the years in which to operate the series, or [[stage]]")
    if isinstance(horizon, int | float) and 0 < horizon < math.inf:
        years = {f"scenario[{number}].year": item.get("year") for number, item in enumerate(scenarios, 1)}
        years["sampling.years"] = _table(keys.get("sampling")).get("years")
        years |= dated
        late = [
            f"{key}: year {year} is beyond horizon_years ({horizon:g}); years count from 1"
            for key, year in years.items()
            if isinstance(year, int) and year > math.ceil(horizon)
        ]
        faults += first_faults(late, str, "scenario")
        sampling = _table(keys.get("sampling"))
        each = sampling.get("samples_per_year", Sampling.model_fields["samples_per_year"].default)
        if (
            sampling
            and sampling.get("years") is None
            and isinstance(each, int)
            and each <= MAX_SCENARIOS < each * math.ceil(horizon)
        ):
            faults.append(
                f"sampling: {math.ceil(horizon)} years of {each:,} samples are above the limit of "
                f"{MAX_SCENARIOS:,} scenarios; lower samples_per_year, or set years"
            )
    return faults


def _time_series_faults(series: Mapping[str, Any]) -> list[str]:
    tables = [key for key in TABLE_KEYS if series.get(key) is not None]
    faults = [
        f"time_series.{key}: must be the path of a table or a DataFrame, not {_shown(table)}"
        for key in tables
        for table in as_tables(series[key])
        if not (isinstance(table, str | os.PathLike) or is_data_frame(table))
    ]
    faults += [f"time_series.{key}: the list is empty" for key in tables if not as_tables(series[key])]
    per_unit = series.get("per_unit")
    faults += [
        f"time_series.per_unit: there is no table {key}"
        for key in TABLE_KEYS
        if isinstance(per_unit, list | tuple) and key in per_unit and key not in tables
    ]
    if series.get("load_by", "element") != "element" and not {"load_p", "load_q"} & set(tables):
        faults.append("time_series.load_by: there is no table load_p or load_q")
    for_chronics = [key for key in ("grid2op", "episodes") if series.get(key) is not None]
    for_tables = [key for key in ("time_zone", "date_order") if series.get(key) is not None]
    if tables and for_chronics:
        faults.append(
            f"time_series: give tables ({listing(tables)}) or chronics ({listing(for_chronics)}), not both"
        )
    # With no source at all, the chronics are those of a Grid2Op folder given as the network.
    if for_tables and not tables:
        faults.append(f"time_series: {listing(for_tables)} needs a table: one of {listing(TABLE_KEYS)}")
    if isinstance(series.get("episodes"), list | tuple) and not series["episodes"]:
        faults.append("time_series.episodes: the list is empty; leave the key out to use every episode")
    return faults
