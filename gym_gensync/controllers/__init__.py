"""The reference controllers. Build them with ``gym_gensync.make_controller``.

Their files stand in ``controllers/`` at the top of the repository, and a wheel installs them here.
"""

from pathlib import Path

if not Path(__file__).with_name("weights").is_dir():
    __path__.append(str(Path(__file__).parents[2] / "controllers"))
