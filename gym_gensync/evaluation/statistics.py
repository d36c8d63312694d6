"""Rates with intervals, typical values, and paired differences."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri, stdtrit

CONFIDENCE = 0.95
BUS_SPEED_LIMIT_RAD_S = np.pi
"""IEEE 1547, as the paper cites it."""

_TAIL = (1 - CONFIDENCE) / 2
_REAL_EVENTS = ("motoring", "reverse_power_trip")
_QUANTILES = {"min": 0, "p5": 0.05, "median": 0.5, "p95": 0.95, "max": 1}
_BY_MAGNITUDE = (
    "contact_phase_error_rad",
    "contact_slip_rad_s",
    "contact_time_s",
    "sync_error_rad_s",
    "governor_effort_pu_s",
    "setter_travel_pu",
    "peak_current_pu",
    "peak_torque_pu",
    "peak_bus_speed_rad_s",
    "peak_power_pu",
    "refused_phase_error_rad",
)


def rate(events: Any) -> dict[str, float]:
    """The share of true entries, with its Clopper–Pearson interval."""
    return _rate(int(np.sum(events)), len(events), _TAIL, _TAIL)


def _rate(count: int, total: int, below: float, above: float) -> dict[str, float]:
    low = betaincinv(count, total - count + 1, below) if count else 0.0
    high = betaincinv(count + 1, total - count, 1 - above) if count < total else 1.0
    return {"count": count, "rate": count / total, "low": float(low), "high": float(high)}


def extreme_rate(counts: Sequence[int], total: int, highest: bool) -> dict[str, float]:
    """The highest or the lowest of several rates, with an interval for the true extreme.

    The highest count may owe its place to luck, so the lower end shares its chance of error among
    all the rates (Bonferroni). The upper end needs no such allowance, since it lies above that of
    the rate which is truly highest. For the lowest count, the two ends change roles.
    """
    shared = _TAIL / len(counts)
    if highest:
        return _rate(max(counts), total, shared, _TAIL)
    return _rate(min(counts), total, _TAIL, shared)


def joint_margin(margins: Sequence[float], samples: Any) -> float:
    """How far one end of a sum's interval lies from it, given the same for each of its terms.

    This is the method of variance estimates recovery (MOVER), which keeps the skew of the terms'
    intervals. ``samples`` has a row for each term, with its values on the same episodes, and gives
    the terms' correlations.
    """
    centred = np.asarray(samples, float) - np.mean(samples, axis=1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    units = np.divide(centred, sizes, out=np.zeros_like(centred), where=sizes > 0)
    correlations = units @ units.T
    np.fill_diagonal(correlations, 1.0)
    return float(np.sqrt(max(np.asarray(margins) @ correlations @ np.asarray(margins), 0.0)))


def paired_rate_difference(first: Any, second: Any) -> dict[str, float]:
    """The difference of two rates on the same episodes, with Bonett and Price's interval."""
    total = len(first)
    wins, losses = int(np.sum(first & ~second)), int(np.sum(second & ~first))
    up, down = (wins + 1) / (total + 2), (losses + 1) / (total + 2)
    half = float(ndtri(1 - _TAIL) * np.sqrt((up + down - (up - down) ** 2) / (total + 2)))
    return {
        "difference": (wins - losses) / total,
        "low": max(up - down - half, -1.0),
        "high": min(up - down + half, 1.0),
    }


def mean(values: Any) -> dict[str, float | None]:
    """The mean with Student's interval, which a single episode does not have."""
    centre, total = float(np.mean(values)), len(values)
    if total < 2:
        return {"mean": centre, "low": None, "high": None}
    half = float(stdtrit(total - 1, 1 - _TAIL) * np.std(values, ddof=1) / np.sqrt(total))
    return {"mean": centre, "low": centre - half, "high": centre + half}


def _magnitudes(values: pd.Series) -> dict[str, float] | None:
    sizes = np.abs(values.dropna().to_numpy())
    if not sizes.size:
        return None
    median, high, most = np.quantile(sizes, [0.5, 0.95, 1.0]).tolist()
    return {"mean": float(sizes.mean()), "median": median, "p95": high, "max": most}


def _of_real_closures(closures: pd.DataFrame) -> dict[str, Any]:
    """The voltage's error and the power keep their signs, since each means something else."""
    events = {"negative_slip": closures["contact_slip_rad_s"] < 0}
    events |= {name: closures[name] == 1 for name in _REAL_EVENTS if name in closures}
    signed = [name for name in ("contact_voltage_error_pu", "settled_power_pu") if name in closures]
    if closures.empty:
        return dict.fromkeys([*events, *signed])
    rates = {name: rate(own) for name, own in events.items()}
    return rates | {name: quantiles(closures[name]) for name in signed}


def quantiles(values: pd.Series) -> dict[str, float] | None:
    """Of the values with their signs, or None if there are none."""
    found = values.quantile([*_QUANTILES.values()]).tolist()
    return dict(zip(_QUANTILES, found, strict=True)) if values.notna().any() else None


def summarise(episodes: pd.DataFrame) -> dict[str, Any]:
    """One controller's figures."""
    figures: dict[str, Any] = {"episodes": len(episodes)}
    figures |= {name: rate(episodes["outcome"] == name) for name in ("safe", "unsafe", "open")}
    figures["meets_paper_rule"] = rate(episodes["meets_paper_rule"])
    if "peak_bus_speed_rad_s" in episodes:
        figures["pole_slipped"] = rate(episodes["pole_slipped"])
        figures["over_bus_speed_limit"] = rate(
            episodes["peak_bus_speed_rad_s"] > BUS_SPEED_LIMIT_RAD_S
        )
    if "contact_voltage_error_pu" in episodes:
        figures |= _of_real_closures(episodes[episodes["outcome"] != "open"])
    if "refused_commands" in episodes:
        figures["refused"] = rate(refused := episodes["refused_commands"] > 0)
        figures["refused_and_open"] = rate(refused & (episodes["outcome"] == "open"))
    figures |= {name: _magnitudes(episodes[name]) for name in _BY_MAGNITUDE if name in episodes}
    return figures | {"return": mean(episodes["return"])}


def paired_differences(by_name: dict[str, pd.DataFrame]) -> list[dict[str, Any]]:
    """Each later controller less each earlier one."""
    pairs = []
    for (earlier, base), (later, other) in itertools.combinations(by_name.items(), 2):
        pair: dict[str, Any] = {"controller": later, "less": earlier}
        for outcome in ("safe", "unsafe"):
            events = ((table["outcome"] == outcome).to_numpy() for table in (other, base))
            pair[outcome] = paired_rate_difference(*events)
        pair["return"] = mean(other["return"].to_numpy() - base["return"].to_numpy())
        pairs.append(pair)
    return pairs
