"""Causal filters that extend an observation with what its history says. None reads the truth."""

from collections.abc import Callable
from typing import Any

from gym_gensync.filters.bank import FilterBank
from gym_gensync.filters.base import Filter
from gym_gensync.filters.certified import CertificateFilter
from gym_gensync.filters.estimator import BusEstimator
from gym_gensync.filters.motion import MotionFilter
from gym_gensync.task.nominal import Nominal
from gym_gensync.validation import unknown

FILTERS: dict[str, Callable[..., Filter]] = {
    "none": Filter,
    "bank": FilterBank,
    "estimate": BusEstimator,
    "certificate": CertificateFilter,
    "motion": MotionFilter,
}
"""The filters by name. A stored policy names its filter, so a kind's results never change."""


def make_filter(kind: str, nominal: Nominal, **options: Any) -> Filter:
    if kind not in FILTERS:
        raise ValueError(unknown("filter", kind, FILTERS))
    return FILTERS[kind](nominal, **options)
