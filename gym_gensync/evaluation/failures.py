"""Unsafe closures that the certificate allowed, as an evaluation reports them."""

import warnings
from typing import Any

import pandas as pd

from gym_gensync.task.audit import KEY


def report_failures(by_name: dict[str, pd.DataFrame], described: dict[str, dict[str, Any]]) -> None:
    """Warn of each failed assumption, and count it in its controller's description.

    If there is any, every table gets the column. Otherwise none has it.
    """
    if not any(KEY in table for table in by_name.values()):
        return
    for name, table in by_name.items():
        table[KEY] = table.pop(KEY).fillna("") if KEY in table else ""
        for cause, seeds in table[table[KEY] != ""].groupby(KEY)["seed"]:
            described[name].setdefault("failed_assumptions", {})[cause] = len(seeds)
            warnings.warn(
                f"{name!r} made {len(seeds):,} unsafe closure{'s' * (len(seeds) > 1)} that the "
                f"certificate allowed, the first at seed {seeds.iloc[0]}. An assumption failed: "
                f"{cause}",
                stacklevel=3,
            )
