"""Write COMTRADE records for the tests, from the standard's layout and not through the library."""

from dataclasses import dataclass

import numpy as np

TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
MISSING = {"ASCII": 99999, "BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": -3.4028235e38}


@dataclass
class Analog:
    name: str
    unit: str
    values: np.ndarray
    phase: str = ""
    skew_us: float = 0


def record(time_s, analogs, *, line_hz=50, kind="ASCII", rates=None, bits=(), year=1999):
    """The configuration's text and the data's bytes. With no `rates`, the stamps give the time."""
    count = len(time_s)
    lines = [f"North,Relay{f',{year}' * (year > 1991)}"]
    lines.append(f"{len(analogs) + len(bits)},{len(analogs)}A,{len(bits)}D")
    raw = []
    for number, analog in enumerate(analogs, 1):
        low, high = np.nanmin(analog.values), np.nanmax(analog.values)
        gain, offset = max(high - low, 1e-9) / 60_000, (high + low) / 2
        raw.append(np.nan_to_num(np.rint((analog.values - offset) / gain), nan=MISSING[kind]))
        lines.append(
            f"{number},{analog.name},{analog.phase},,{analog.unit},{gain:.12g},{offset:.12g},"
            f"{analog.skew_us},-32767,32767" + ",1,1,P" * (year > 1991)
        )
    lines += [f"{n},{name},{phase},,0" for n, (name, phase, _) in enumerate(bits, 1)]
    lines += [line_hz, len(rates or []), *(f"{hz},{end}" for hz, end in rates or [(0, count)])]
    lines += [*["01/02/2024,10:00:00.000000"] * 2, kind, *["1"] * (year > 1991)]
    counters = [np.arange(1, count + 1), np.rint(1e6 * time_s)]
    states = [values for _, _, values in bits]
    if kind == "ASCII":
        rows = np.column_stack([*counters, *raw, *states]).astype(int).astype(str)
        data = "".join(",".join(row) + "\r\n" for row in rows).encode()
    else:
        fields = [column.astype("<u4") for column in counters]
        fields += [column.astype(TYPES[kind]) for column in raw]
        if bits:
            fields.append(sum(bit * 2**place for place, bit in enumerate(states)).astype("<u2"))
        data = np.rec.fromarrays(fields).tobytes()
    return "".join(f"{line}\r\n" for line in lines), data


def save(folder, configuration, data, names=("record.cfg", "record.dat")):
    (folder / names[0]).write_bytes(configuration.encode())
    (folder / names[1]).write_bytes(data)
    return folder / names[0]


def combined(configuration, data, kind):
    """The bytes of a .cff."""
    mark = "ASCII" if kind == "ASCII" else f"BINARY: {len(data)}"
    sections = {"CFG": configuration, "INF": "", "HDR": "A fault.\r\n", f"DAT {mark}": ""}
    text = "".join(f"--- file type: {name} ---\r\n{body}" for name, body in sections.items())
    return text.encode() + data
