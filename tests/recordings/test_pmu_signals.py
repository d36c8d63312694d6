"""Units, wrapping, phasors, frequencies, and the choice between columns."""

import numpy as np
import pytest

from gym_gensync.recordings.pmu import read_pmu


@pytest.mark.parametrize(("turn", "label"), [(360, "deg"), (2 * np.pi, "rad")])
@pytest.mark.parametrize("lowest", [-0.5, 0, None])
def test_either_unit_wrapped_either_way_or_not_at_all(bus, write, turn, label, lowest):
    turns = bus.angle_rad / (2 * np.pi)
    angle = turn * (turns if lowest is None else (turns - lowest) % 1 + lowest)
    bus.check(read_pmu(write(("t", bus.time_s), (f"Angle ({label})", angle))))
    unlabelled = write(("t", bus.time_s), ("Angle", angle))
    if lowest is None:
        with pytest.raises(ValueError, match=r"degrees and radians; pass unit= \(--unit\)"):
            read_pmu(unlabelled)
    bus.check(read_pmu(unlabelled, unit=label if lowest is None else None))


@pytest.mark.parametrize("scale", [1, 180 / np.pi])
def test_the_files_frequency_settles_the_unit_of_a_small_angle(bus, write, scale):
    columns = ("t", bus.time_s), ("Angle", scale * bus.angle_rad / 200)
    with pytest.raises(ValueError, match="--unit"):
        read_pmu(write(*columns))
    recording = read_pmu(write(*columns, ("Freq", 50 + bus.deviation_hz / 200)))
    np.testing.assert_allclose(recording.angle_rad, bus.angle_rad / 200)
    assert recording.nominal_frequency_hz == 50


@pytest.mark.parametrize(("name", "unit"), [("Angle (rad)", None), ("Angle", "rad")])
def test_a_unit_that_the_values_contradict(bus, write, name, unit):
    with pytest.raises(ValueError, match="said to be in radians"):
        read_pmu(write(("t", bus.time_s), (name, bus.degrees)), unit=unit)


@pytest.mark.parametrize(
    "names", [("Real", "Imag"), ("V_re", "V_im"), ("VOLTAGEREAL", "VOLTAGEIMAGINARY"), ("Vr", "Vi")]
)
def test_real_and_imaginary_parts(bus, write, names):
    phasor = 2e5 * np.exp(1j * bus.angle_rad)
    current = ("I_re", phasor.imag), ("I_im", phasor.real)
    voltage = (names[1], phasor.imag), (names[0], phasor.real)
    bus.check(read_pmu(write(("t", bus.time_s), *current, *voltage)))


def test_parts_named_by_the_caller(bus, write):
    path = write(("t", bus.time_s), ("x", np.cos(bus.angle_rad)), ("y", np.sin(bus.angle_rad)))
    bus.check(read_pmu(path, column="x,y"))


@pytest.mark.parametrize(
    ("name", "nominal_hz", "scale", "unit"),
    [
        ("Frequency", 60, 1, None),
        ("f", 50, 1, None),
        ("", 50, 1, None),
        ("Frequency (mHz)", 50, 1000, None),
        ("Frequency deviation (Hz)", 0, 1, None),
        ("df_mHz", 0, 1000, None),
        ("df", 0, 1000, None),
        ("df", 0, 1, "Hz"),
    ],
)
def test_frequency_alone(bus, write, name, nominal_hz, scale, unit):
    path = write(("t", bus.time_s), (name, scale * (nominal_hz + bus.deviation_hz)))
    recording = read_pmu(path, unit=unit)
    bus.check(recording, offset_rad=1)
    assert recording.nominal_frequency_hz == (nominal_hz or 60)


def test_a_small_deviation_needs_its_unit(bus, write):
    with pytest.raises(ValueError, match=r"Hz or mHz; pass unit= \(--unit\)"):
        read_pmu(write(("t", bus.time_s), ("Frequency", bus.deviation_hz)))


def test_50_mhz_is_not_50_hz(bus, write):
    recording = read_pmu(write(("t", bus.time_s), ("Freq (mHz)", 50 + 0 * bus.time_s)))
    np.testing.assert_allclose(recording.angle_rad, 2 * np.pi * 0.05 * bus.time_s)


def test_nominal_frequency_says_how_it_was_decided(make_bus, write):
    bus = make_bus(25)
    assert "50 Hz, assumed from the frame rate" in read_pmu(write(*bus.lines())).describe()
    assert "60 Hz, as given" in read_pmu(write(*bus.lines()), nominal_frequency_hz=60).describe()
    with pytest.raises(ValueError, match=r"near 50 Hz.*--nominal-frequency"):
        read_pmu(write(("t", bus.time_s), ("f", 50 + bus.deviation_hz)), nominal_frequency_hz=60)


def test_a_frequency_beside_the_angle_may_have_its_unit_in_each_cell(bus, write):
    frequency = ("f", [f"{50 + hz:.4f} Hz" for hz in bus.deviation_hz])
    recording = read_pmu(write(("t", bus.time_s), ("Angle", bus.degrees), frequency))
    assert recording.nominal_frequency_hz == 50


def with_decoys(bus, names):
    """Columns in which only the one marked with a star holds the bus's angle."""
    decoy = (bus.degrees + 300) % 360 - 180
    columns = ((n.strip("*"), bus.degrees if "*" in n else decoy) for n in names.split(","))
    return ("Time", bus.stamps()), *columns


@pytest.mark.parametrize(
    "names",
    [
        "CurrentMag,CurrentAng,VoltageMag,VoltageAng*,DFDT",
        "I angle,V angle*",
        "IA_ANG,VA_ANG*,VB_ANG,VC_ANG",
        "Voltage phase B angle,Voltage phase A angle*,Voltage phase C angle",
        "Va angle,Vb angle,Vc angle,V1 angle*",
        "V0 angle,V1 angle*,V2 angle",
        "Va angle,Vb angle,Vc angle,V pos seq angle*",
        "U L1 Winkel*,U L2 Winkel,U L3 Winkel,I L1 Winkel",
        "angle_a*,angle_b,angle_c",
        "MAGNOLIA:IPHA,MAGNOLIA:VPHM,MAGNOLIA:VPHA*",
        "Voltage Magnitude,Voltage Phase*",
        "C1ANG,L1ANG*,L2ANG,L3ANG",
        "C1 angle*",
        "Va angle*,Vb angle,Vc angle,Vn angle",
    ],
)
@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_the_voltage_and_its_leading_phase_are_chosen(bus, write, names, case):
    bus.check(read_pmu(write(*with_decoys(bus, case(names)))))


@pytest.mark.parametrize(
    ("names", "column"),
    [
        ("North angle,South angle*", "SOUTH ANGLE"),
        ("Bus A angle,Bus B angle*,Bus C angle", "Bus B angle"),
        ("V1 angle,V2 angle*", 3),
        ("North Va angle,South Vb angle*,South Vc angle", 3),
        ("Mag,Angle,Mag,Angle*", "5"),
        ("CurrentAng*", "CurrentAng"),
        ("North (deg),South (deg)*", "South"),
    ],
)
def test_stations_in_columns_need_the_option(bus, write, names, column):
    path = write(*with_decoys(bus, names))
    with pytest.raises(ValueError, match=r"column= \(--column\)"):
        read_pmu(path)
    bus.check(read_pmu(path, column=column))


@pytest.mark.parametrize(("column", "cause"), [("Angle", "with a number"), ("Angel", "no column")])
def test_a_name_that_fits_several_columns_or_none(bus, write, column, cause):
    with pytest.raises(ValueError, match=cause):
        read_pmu(write(*with_decoys(bus, "Angle,Angle")), column=column)


@pytest.mark.parametrize(("name", "ids"), [("TermID", (7, 9)), ("Where", ("North", "South"))])
def test_stations_in_rows(bus, write, name, ids):
    path = write(
        ("Time", np.repeat(bus.stamps(), 2)),
        (name, ids * len(bus.time_s)),
        ("Angle", np.column_stack([-bus.degrees, bus.degrees]).ravel()),
    )
    with pytest.raises(ValueError, match=rf"station= \(--station\) with one of '{ids[0]}'"):
        read_pmu(path)
    with pytest.raises(ValueError, match="no station 'East'"):
        read_pmu(path, station="East")
    bus.check(read_pmu(path, station=ids[1]))


def test_stations_one_after_the_other_are_not_joined(bus, write):
    path = write(("t", bus.time_s), ("PMU", 1 + (bus.time_s >= 3)), ("Angle", bus.degrees))
    with pytest.raises(ValueError, match="several stations"):
        read_pmu(path)


def test_stations_under_a_name_that_says_nothing(bus, write):
    angles = np.concatenate([-bus.degrees, bus.degrees])
    path = write(("Time", bus.stamps() * 2), ("x", np.repeat([1, 2], 120)), ("Angle", angles))
    with pytest.raises(ValueError, match=r"same time.*--station-column"):
        read_pmu(path)
    bus.check(read_pmu(path, station_column="x", station=2))


def test_frames_filled_with_zeros_are_dropped(bus, write):
    sent = np.arange(120) % 50 != 20
    frequency = ("Frequency", sent * (60 + bus.deviation_hz))
    bus.check(read_pmu(write(("t", bus.time_s), ("Angle", sent * bus.degrees), frequency)), sent)


@pytest.mark.parametrize("name", ["Angle (deg)", "Frequency"])
def test_a_filler_value_is_refused(bus, write, name):
    values = 60 + bus.deviation_hz
    values[9] = -9999
    with pytest.raises(ValueError, match=r"line 11: .*-9999"):
        read_pmu(write(("t", bus.time_s), (name, values)))


def test_the_files_frequency_resolves_turns_at_one_frame_a_second(write):
    time_s = np.arange(20)
    angle_rad = 2 * np.pi * 0.7 * time_s
    path = write(("t", time_s), ("Angle (rad)", angle_rad % (2 * np.pi)), ("f", [50.7] * 20))
    np.testing.assert_allclose(read_pmu(path).angle_rad, angle_rad, atol=1e-9)
