"""``gensync list``."""

import inspect

from gym_gensync.cli.console import print_table
from gym_gensync.envs.registration import ATTACKER_IDS, ENV_IDS


def command() -> None:
    """List the environments and the installed controllers."""
    from gym_gensync.policies.discovery import CONTROLLERS, installed

    ids = map(list, (ENV_IDS | ATTACKER_IDS).items())
    print_table("Environments", [["id", "scenario"], *ids], numbers=False, whole_first=True)
    rows = [["name", "package", "what it is"]]
    for name, entry in installed(CONTROLLERS).items():
        try:
            summary = inspect.cleandoc(entry.load().__doc__ or "").partition("\n")[0]
        except Exception as error:
            summary = f"cannot be loaded: {type(error).__name__}: {error}"
        rows.append([name, entry.dist.name if entry.dist else "", summary.replace("``", "")])
    print_table("Controllers", rows, numbers=False, whole_first=True)
