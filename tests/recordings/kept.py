"""Keep the files that the tests read, so that later releases can be held to them.

GENSYNC_KEEP=tests/stored/VERSION/recordings.tar.xz pytest tests/recordings -n0
"""

import hashlib
import io
import json
import tarfile
from pathlib import Path

import numpy as np

INDEX = "index.json"


def summary(result):
    """A few numbers that change if anything does."""
    time_s, values = result if isinstance(result, tuple) else (result.time_s, result.angle_rad)
    nominal_hz = getattr(result, "nominal_frequency_hz", 0)
    return [len(time_s), time_s[-1], values[0], values[-1], np.mean(values), nominal_hz]


class Keeper:
    def __init__(self):
        self.files, self.reads = {}, {}

    def add(self, reader, path, options, result):
        stem = Path(path).name.casefold().partition(".")[0]
        paired = Path(path).suffix.casefold() in (".cfg", ".dat", ".gz")
        beside = [
            p for p in Path(path).parent.iterdir() if p.name.casefold().startswith(stem + ".")
        ]
        parts = {p.name: p.read_bytes() for p in sorted(beside if paired else [Path(path)])}
        folder = hashlib.sha256(repr(parts).encode()).hexdigest()[:10]
        self.files |= {f"{folder}/{name}": content for name, content in parts.items()}
        call = [reader.__name__, f"{folder}/{Path(path).name}", options]
        self.reads[json.dumps(call)] = [*call, summary(result)]

    def save(self, path):
        files = self.files | {INDEX: json.dumps(list(self.reads.values())).encode()}
        with tarfile.open(path, "w:xz") as archive:
            for name, content in files.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
