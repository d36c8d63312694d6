"""The files in this folder are imported as ``gym_gensync.controllers``.

This module only keeps the plain name ``controllers`` working. Python prefers it to a user's own
folder of that name that has no ``__init__.py``, so it looks in such folders first. For a module
that they lack, ``gym_gensync.aliases`` supplies ours.
"""

import sys
from pathlib import Path

import gym_gensync  # noqa: F401

_folders = (Path(entry, "controllers").absolute() for entry in sys.path)
__path__ = [str(own) for own in _folders if own.is_dir() and not (own / "__init__.py").exists()]
__gensync_alias__ = True
