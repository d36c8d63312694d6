"""Time and peak memory of `read_pmu` on files that this script writes, at two sizes.

python benchmarks/read_speed.py [--rows 100000 1000000] [--forms iso day-first]
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from gym_gensync.recordings.pmu import read_pmu

RATE_HZ, SAMPLES_A_CYCLE = 60, 32
FORMS = ("iso", "day-first", "unix", "aligned", "waveforms")
HEADER = "Timestamp,TermID,CurrentMag,CurrentAng,VoltageMag,VoltageAng,Frequency,DFDT,Status\n"
START_S = 1_706_700_000
BLOCK_ROWS = 50_000


def write_file(path: Path, rows: int, form: str) -> None:
    """Write a PMU export whose frequency wanders by 20 mHz, with stamps rounded to 1 ms."""
    respell = str.maketrans(
        {"day-first": {",": ";", ".": ","}, "aligned": {",": "   "}}.get(form, {})
    )
    with path.open("w") as file:
        file.write(HEADER.translate(respell))
        for first in range(0, rows, BLOCK_ROWS):
            time_s = np.arange(first, min(first + BLOCK_ROWS, rows)) / RATE_HZ
            frequency_hz = 60 + 0.02 * np.cos(time_s / 100)
            angle_deg = (720 * np.sin(time_s / 100) + 180) % 360 - 180
            lines = (
                f"{stamp},1,217.6677,{angle / 2:.5f},200274.9,{angle:.5f},{frequency:.5f},0.001,0\n"
                for stamp, angle, frequency in zip(
                    stamps(time_s, form), angle_deg, frequency_hz, strict=True
                )
            )
            file.write("".join(lines).translate(respell))


def write_record(path: Path, rows: int) -> None:
    """Write a binary COMTRADE record of three voltages and three currents."""
    time_s = np.arange(rows) / (SAMPLES_A_CYCLE * RATE_HZ)
    waves = np.cos(2 * np.pi * (60.02 * time_s - np.arange(6)[:, None] / 3))
    channels = [
        f"{number},{name},,,{'V' if name[0] == 'V' else 'A'},1,0,0,-32767,32767,1,1,P"
        for number, name in enumerate(("VA", "VB", "VC", "IA", "IB", "IC"), 1)
    ]
    lines = ["North,Relay,1999", "6,6A,0D", *channels, "60", "1"]
    lines += [f"{SAMPLES_A_CYCLE * RATE_HZ},{rows}", *["01/02/2024,10:00:00.000000"] * 2, "BINARY"]
    path.with_suffix(".cfg").write_text("\n".join([*lines, "1", ""]))
    counters = np.array([np.arange(1, rows + 1), np.rint(1e6 * time_s)], "<u4")
    np.rec.fromarrays([*counters, *(30_000 * waves).astype("<i2")]).tofile(path)


def stamps(time_s: np.ndarray, form: str) -> list[str]:
    """The time stamps of one form."""
    if form == "unix":
        return [f"{START_S + seconds:.3f}" for seconds in time_s]
    iso = np.rint(1e3 * (START_S + time_s)).astype("datetime64[ms]").astype(str).tolist()
    if form == "day-first":
        return [f"{text[8:10]}/{text[5:7]}/{text[:4]} {text[11:]}" for text in iso]
    return iso


def peak_mb() -> float:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(path: Path, rows: int) -> tuple[float, float, float]:
    """Wall time, processor time and added peak memory of one read."""
    memory, wall, processor = peak_mb(), time.perf_counter(), time.process_time()
    recording = read_pmu(path)
    frames = rows // SAMPLES_A_CYCLE - 1 if path.suffix == ".dat" else rows
    if len(recording.time_s) != frames:
        raise RuntimeError(f"read {len(recording.time_s)} of {frames} frames")
    return time.perf_counter() - wall, time.process_time() - processor, peak_mb() - memory


def main() -> None:
    parser = argparse.ArgumentParser(description="Time and peak memory of read_pmu.")
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--forms", choices=FORMS, nargs="+", default=FORMS)
    arguments = parser.parse_args()
    print(f"{'form':10} {'rows':>11} {'file MB':>8} {'wall s':>7} {'CPU s':>7} {'added MB':>9}")
    spawn = multiprocessing.get_context("spawn")
    for form in arguments.forms:
        for rows in arguments.rows:
            # A process's peak never falls, so writing and reading each get a fresh one.
            with (
                tempfile.TemporaryDirectory() as folder,
                ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
            ):
                if form == "waveforms":
                    pool.submit(write_record, path := Path(folder, "relay.dat"), rows).result()
                else:
                    pool.submit(write_file, path := Path(folder, "pmu.csv"), rows, form).result()
                wall_s, cpu_s, memory_mb = pool.submit(measure, path, rows).result()
                print(
                    f"{form:10} {rows:11,} {path.stat().st_size / 1e6:8.0f} "
                    f"{wall_s:7.2f} {cpu_s:7.2f} {memory_mb:9.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
