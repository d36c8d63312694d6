"""A bus with a known angle, a way to write it to a file in any form, and a watch on each read."""

import functools
import os
from dataclasses import dataclass

import numpy as np
import pytest
from recordings.advice import check_advice
from recordings.kept import Keeper


@dataclass
class Bus:
    """A slip that ramps, so the angle is a parabola which wraps in every convention."""

    rate_hz: float = 30
    duration_s: float = 4
    start: str = "2024-01-31T12:00:00"

    def __post_init__(self):
        self.time_s = np.arange(round(self.rate_hz * self.duration_s)) / self.rate_hz
        self.deviation_hz = 0.3 + 0.004 * self.time_s
        self.angle_rad = 1 + 2 * np.pi * (0.3 * self.time_s + 0.002 * self.time_s**2)
        self.degrees = (np.degrees(self.angle_rad) + 180) % 360 - 180

    def stamps(self, form="%Y-%m-%d %H:%M:%S.%f"):
        moments = np.datetime64(self.start) + np.rint(1e6 * self.time_s).astype("timedelta64[us]")
        return [moment.strftime(form) for moment in moments.tolist()]

    def lines(self, separator=","):
        """The clean file."""
        rows = zip(self.stamps(), self.degrees, strict=True)
        return [f"Time{separator}Angle", *(f"{t}{separator}{a:.7f}" for t, a in rows)]

    def check(self, recording, frames=slice(None), offset_rad=0.0):
        np.testing.assert_allclose(recording.time_s, self.time_s[frames], rtol=0, atol=1e-9)
        np.testing.assert_allclose(
            recording.angle_rad + offset_rad, self.angle_rad[frames], rtol=0, atol=1e-6
        )


@pytest.fixture(scope="session")
def make_bus():
    return Bus


@pytest.fixture
def bus():
    return Bus()


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Write lines, or (name, values) columns, to a file."""
    path = tmp_path_factory.mktemp("recordings") / "export.csv"

    def write_file(*content, separator=",", header=True, encoding="utf-8", newline="\n"):
        if isinstance(content[0], tuple):
            names, columns = zip(*content, strict=True)
            rows = [names] * header + list(zip(*columns, strict=True))
            content = [separator.join(map(str, row)) for row in rows]
        path.write_bytes("".join(line + newline for line in content).encode(encoding))
        return path

    return write_file


@pytest.fixture(scope="session")
def keeper():
    path = os.environ.get("GENSYNC_KEEP")
    yield (kept := path and Keeper())
    if kept:
        kept.save(path)


@pytest.fixture(autouse=True)
def every_refusal_gives_advice_that_works(request, monkeypatch, keeper):
    """Whatever file a test of this folder has refused, the advice for it is followed."""

    def watched(reader):
        @functools.wraps(reader)
        def read(path, **options):
            try:
                result = reader(path, **options)
            except ValueError as error:
                check_advice(reader, path, options, str(error))
                raise
            if keeper:
                keeper.add(reader, path, options, result)
            return result

        return read

    for name in {"read_pmu", "read_load"} & vars(request.module).keys():
        monkeypatch.setattr(request.module, name, watched(getattr(request.module, name)))
