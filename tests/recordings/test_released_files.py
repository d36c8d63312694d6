"""Every file that a release's tests read is still read, and gives what it gave then."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
from recordings.advice import attempt
from recordings.kept import INDEX, Keeper, summary

import gym_gensync

STORED = Path(__file__).parents[1] / "stored"


def changed(archive_path, folder):
    """How many reads the archive holds, and those whose outcome is now another."""
    with tarfile.open(archive_path) as archive:
        archive.extractall(folder, filter="data")
    reads, found = json.loads((folder / INDEX).read_text()), []
    for reader, file, options, then in reads:
        now = attempt(getattr(gym_gensync, reader), folder / file, options)[0]
        if isinstance(now, str) or not np.allclose(summary(now), then, rtol=0, atol=1e-5):
            found.append((file, options, then, now))
    return len(reads), found


@pytest.mark.slow
@pytest.mark.parametrize("release", ["v1", "0.2.0", "0.3.0"])
def test_what_a_release_read_is_still_read(tmp_path, release):
    count, found = changed(STORED / release / "recordings.tar.xz", tmp_path)
    assert count > 200
    assert not found


def test_a_kept_file_shows_a_change(bus, write, tmp_path):
    keeper, path = Keeper(), write(*bus.lines())
    for options in ({}, {"end_s": 2}):
        keeper.add(gym_gensync.read_pmu, path, options, gym_gensync.read_pmu(path))
    keeper.save(tmp_path / "kept.tar.xz")
    count, found = changed(tmp_path / "kept.tar.xz", tmp_path)
    assert (count, [options for _, options, _, _ in found]) == (2, [{"end_s": 2}])
