"""The filters by name. A stored policy names its filter, so a kind's results never change."""

from collections.abc import Callable
from typing import Any

from gym_gensync.control.nominal import Nominal
from gym_gensync.filters.bank import FilterBank
from gym_gensync.filters.base import Filter
from gym_gensync.filters.estimator import BusEstimator
from gym_gensync.validation import unknown

FILTERS: dict[str, Callable[..., Filter]] = {
    "none": lambda nominal: Filter(),
    "bank": FilterBank,
    "estimate": BusEstimator,
}


def make_filter(kind: str, nominal: Nominal, **options: Any) -> Filter:
    if kind not in FILTERS:
        raise ValueError(unknown("filter", kind, FILTERS))
    return FILTERS[kind](nominal, **options)
