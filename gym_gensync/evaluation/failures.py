"""The columns that a table of episodes has only if some controller calls for them."""

import warnings
from typing import Any

import pandas as pd

from gym_gensync.task.audit import KEY


def add_marks(
    by_name: dict[str, pd.DataFrame], described: dict[str, dict[str, Any]], stacklevel: int = 4
) -> None:
    """Mark random controllers, and warn of each assumption that failed the certificate.

    Those are counted in the controller's description. Every table gets a column, or else none.
    """
    for name, table in by_name.items():
        if any(own["is_random"] for own in described.values()):
            table["is_random"] = described[name]["is_random"]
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
                stacklevel=stacklevel,
            )
