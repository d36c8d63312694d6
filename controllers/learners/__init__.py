"""The parts of ``learned`` in which a trained network stands between hand-written ends."""
