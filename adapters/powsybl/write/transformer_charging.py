"""MATPOWER's transformers, in the model that OpenLoadFlow uses by default."""

from __future__ import annotations

import pandas as pd

from powsybl_facts.adapters.iidm.original_snapshot import TRANSFORMER_MODEL
from powsybl_facts.adapters.iidm.tables import Tables, Updates, read_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS


def one_sided_transformers(tables: Tables) -> Updates:
    """For transformers with half their charging at each end, the nearest equivalent with all of it on side 1.

    A ratio 1 / (1 + z y / 2) moves the second half across the impedance. An ideal transformer gives only
    its real part, which leaves an error of r / x times that half: a tenth of it, or less.
    """
    if not tables.supplement.split_transformer_shunt or len(tables[THREE_WINDINGS]):
        return []
    old = read_table(tables.network, TWO_WINDINGS, TRANSFORMER_MODEL)
    old = old[((old["g"] != 0) | (old["b"] != 0)) & ((old["r"] != 0) | (old["x"] != 0))]
    z, y = (old["r"] + 1j * old["x"]).to_numpy(), (old["g"] + 1j * old["b"]).to_numpy()
    ratio = (1 / (1 + z * y / 2)).real
    z, y = z * ratio, (1 / z + y / 2) / ratio**2 - 1 / (z * ratio)
    new = {"r": z.real, "x": z.imag, "g": y.real, "b": y.imag, "rated_u1": old["rated_u1"] / ratio}
    return [(TWO_WINDINGS, pd.DataFrame(new, index=old.index))] if len(old) else []
