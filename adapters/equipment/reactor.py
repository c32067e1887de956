"""Switched shunt reactors, which lower the voltage."""

from __future__ import annotations

from powsybl_facts.adapters.equipment.bank import BankKind


class _Kind(BankKind):
    key, name, prefix, factor = "reactor", "Reactor", "REA", -1j


KIND = _Kind()
