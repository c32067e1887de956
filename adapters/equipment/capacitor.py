"""Switched capacitor banks, which raise the voltage."""

from __future__ import annotations

from powsybl_facts.adapters.equipment.bank import BankKind


class _Kind(BankKind):
    key, name, prefix, factor = "capacitor", "Capacitor bank", "CAP", 1j


KIND = _Kind()
