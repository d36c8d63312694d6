"""``python -m gym_gensync`` is the ``gensync`` command."""

from gym_gensync.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
