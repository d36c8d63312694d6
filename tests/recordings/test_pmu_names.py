"""What names say: which phase leads, which unit a column has, and in which language."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.comtrade_writer import Analog, record, save
from recordings.test_comtrade import check_wave, wave

from gym_gensync import read_load, read_pmu

pytestmark = pytest.mark.filterwarnings("error")
WAVE_S = np.arange(400) / 400


def angles(bus, names, shifts=None):
    """The column with a star is the bus. The others are alike, so only names can tell."""
    names = names.split(",")
    shifts = shifts or [0 if "*" in name else 50 for name in names]
    columns = [(n.strip("*"), (bus.degrees + s) % 360) for n, s in zip(names, shifts, strict=True)]
    return ("Time", bus.time_s), *columns


@pytest.mark.parametrize(
    "names",
    [
        "VA_ang_(graus),VB_ang_(graus),VC_ang_(graus),V_Seq_Pos_(graus)*,I_Seq_Pos_(graus)",
        "V_Seq_Zero_(graus),V_Seq_Neg_(graus),V_Seq_Pos_(graus)*",
        "North positive sequence voltage angle*,North Va angle",
        "VA angle,V1 angle*",
        "母线正序电压相角*,母线A相电压相角,母线B相电压相角,母线C相电压相角",
        "Угол Ua,Угол Uв,Угол Uс,Угол U1*",
    ],
)
def test_the_positive_sequence_comes_first(bus, write, names):
    recording = read_pmu(write(*angles(bus, names)))
    bus.check(recording)
    assert "Chosen: the positive sequence, and not column " in recording.describe()


PHASES = ["A,B,C", "LA,LB,LC", "L1,L2,L3", "R,S,T", "R,Y,B", "U,V,W", "AN,BN,CN", "AG,BG,CG"]
PHASES += ["AB,BC,CA", "L12,L23,L31", "12,23,31", "RS,ST,TR", "RY,YB,BR", "А,В,С"]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    phases=st.sampled_from(PHASES),
    form=st.sampled_from(["V{} angle", "Line 2 U{} (deg)", "S.V_{}.ANG", "Voltage phase {} (°)"]),
    spare=st.sampled_from(["", "VN angle", "Bus Usyn angle", "3U0 angle", "Ux angle"]),
    order=st.permutations(range(3)),
)
def test_the_first_phase_under_any_usual_name(make_bus, write, phases, form, spare, order):
    names = [form.format(phases.split(",")[k]) + "*" * (k == 0) for k in order]
    bus = make_bus()
    recording = read_pmu(write(*angles(bus, ",".join(filter(None, [spare, *names])))))
    bus.check(recording)
    assert "Chosen: the first phase" in recording.describe()


@pytest.mark.parametrize("form", ["V{} angle", "CH{} (deg)"])
def test_numbered_angles_are_phases_only_if_they_lie_a_third_of_a_turn_apart(bus, write, form):
    names = ",".join(map(form.format, "123"))
    bus.check(read_pmu(write(*angles(bus, names, [0, -120, 120]))))
    with pytest.raises(ValueError, match="could be read from"):
        read_pmu(write(*angles(bus, names, [0, -4, 7])))


@pytest.mark.parametrize(
    ("names", "read"),
    [
        ("VA,VB,VC,VS,V1MEM", True),
        ("LINE ULA,LINE ULB,LINE ULC,BUS U", True),
        ("U L1-N,U L2-N,U L3-N,U L1-L2,U L2-L3,U L3-L1", True),
        ("CH1,CH2,CH3,CH4", True),
        ("CH1,CH2,CH3,CH4,CH5,CH6", False),
        ("Bus VA,Line VA", False),
    ],
)
def test_a_relays_three_phases_lead_its_other_inputs(tmp_path, names, read):
    waves = (wave(WAVE_S, -2 * np.pi * k / 3) for k in range(6))
    analogs = [Analog(name, "kV", next(waves)) for name in names.split(",")]
    path = save(tmp_path, *record(WAVE_S, analogs))
    if read:
        check_wave(read_pmu(path), within=1e-3)
    else:
        with pytest.raises(ValueError, match="could be read from"):
            read_pmu(path)


@pytest.mark.parametrize(
    "names",
    [
        "VA angle,VB angle",
        "VS angle,VR angle",
        "North VA angle,North VB angle,North VC angle,South V pos angle",
        "VAY angle,VBY angle,VCY angle,VAZ angle,VBZ angle,VCZ angle",
        "Ua шина 1 (град),Ua шина 2 (град)",
    ],
)
def test_what_may_be_several_buses_needs_the_option(bus, write, names):
    with pytest.raises(ValueError, match=r"could be read from .* pass column="):
        read_pmu(write(*angles(bus, names)))


@pytest.mark.parametrize("names", ["Ângulo Norte,Ângulo Sul", "Угол 1,Угол 2"])
def test_a_foreign_word_never_makes_a_clear_file_ambiguous(bus, write, names):
    recording = read_pmu(write(*angles(bus, names), ("Freq", 50 + bus.deviation_hz)))
    bus.check(recording, offset_rad=1)
    assert "Chosen: the only clear one, and not column 2" in recording.describe()


def test_a_foreign_angle_with_no_unit_leaves_the_frequency(bus, write):
    recording = read_pmu(
        write(("t", bus.time_s), ("Угол", bus.time_s), ("f", 50 + bus.deviation_hz))
    )
    bus.check(recording, offset_rad=1)
    assert "Passed over: column 2 'Угол'" in recording.describe()


@pytest.mark.parametrize(
    "name",
    ["Van (V)", "Freq [kV]", "Phase (V rms)", '"Uф, кВ"', "电压/kV", "U（伏）", "Ia (A)", "V (pu)"],
)
@pytest.mark.parametrize("unit", [None, "deg", "hz", "pu"])
@pytest.mark.parametrize("column", [None, 2])
def test_volts_are_never_an_angle_or_a_frequency(bus, write, name, unit, column):
    path = write(("t", bus.time_s), (name, 60 + bus.deviation_hz))
    with pytest.raises(ValueError, match=r"another quantity's unit|no voltage angle") as refusal:
        read_pmu(path, unit=unit, column=column)
    assert "--unit" not in str(refusal.value)


@pytest.mark.parametrize("name", ["Van (V)", "Van", "Voltage"])
def test_60_volts_have_no_say_in_the_nominal_frequency(make_bus, write, name):
    bus = make_bus(50)
    path = write(("t", bus.time_s), ("Angle", bus.degrees), (name, [60.1] * 200))
    assert read_pmu(path).nominal_frequency_hz == 50


@pytest.mark.parametrize("name", ["Angle (A)", "ang(V)", "Voltage (kV) angle", "Angle (V) [deg]"])
def test_a_letter_in_brackets_may_say_whose_angle_it_is(bus, write, name):
    bus.check(read_pmu(write(("t", bus.time_s), (name, bus.degrees))))


def test_a_station_may_be_named_for_its_voltage(bus, write):
    path = write(("t", bus.time_s), ("North 230 kV", 60 + bus.deviation_hz))
    bus.check(read_pmu(path), offset_rad=1)


@pytest.mark.parametrize("unit", ["V", "A", "mA", "кВ"])
def test_a_channels_unit_is_believed_over_its_name_and_values(bus, tmp_path, unit):
    analog = Analog("Frequency Hz", unit, 50 + bus.deviation_hz)
    with pytest.raises(ValueError, match="another quantity's unit"):
        read_pmu(save(tmp_path, *record(bus.time_s, [analog])), column=1, unit="hz")


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1251", ["Время, мс;Угол тока, град;Напряжение, кВ;Угол напряжения, град;Частота, Гц"]),
        ("cp1251", ["Время;Угол Ia;Ua;Угол Ua;f", "мс;град;В;град;Гц"]),
        ("gbk", ["时间(毫秒);电流相角(度);电压幅值(千伏);电压相角(度);频率(赫兹)"]),
    ],
)
@pytest.mark.parametrize("unicode", [False, True])
def test_cyrillic_and_chinese_tables(bus, write, encoding, header, unicode):
    live = np.arange(120) < 100
    degrees = np.degrees(bus.angle_rad)
    rows = zip(
        1e3 * bus.time_s, -degrees, 1 + 109 * live, degrees, 50 + bus.deviation_hz, strict=True
    )
    lines = [";".join(map(str, row)) for row in rows]
    recording = read_pmu(write(*header, *lines, encoding="utf-8" if unicode else encoding))
    bus.check(recording, live)
    assert recording.nominal_frequency_hz == 50
    assert header[0].split(";")[3] in recording.describe()


@pytest.mark.parametrize(("encoding", "names"), [("cp1251", "Ток,Мощность"), ("gbk", "电流,功率")])
def test_a_power_in_cyrillic_or_chinese(write, encoding, names):
    columns = zip(["t", *names.split(",")], [(0, 1, 2), (5, 1, 2), (1, 2, 3)], strict=True)
    trace = read_load(write(*columns, encoding=encoding))
    np.testing.assert_allclose(trace.values_pu, [0.48, 0.5, 0.52])


@pytest.mark.parametrize(
    ("encoding", "volts", "amperes"),
    [("cp1251", "кВ", "кА"), ("cp1251", "В", "А"), ("gbk", "伏", "安"), ("cp866", "кВ", "A")],
)
def test_waves_in_any_unit(tmp_path, encoding, volts, amperes):
    analogs = [Analog("1", amperes, wave(WAVE_S, 1)), Analog("2", volts, wave(WAVE_S))]
    cfg, data = record(WAVE_S, analogs)
    save(tmp_path, "", data).write_bytes(cfg.encode(encoding))
    check_wave(read_pmu(tmp_path / "record.cfg"), within=1e-3)


def test_garbled_names_get_the_advice_to_name_the_code_page(bus, write):
    path = write(*angles(bus, "Север (deg),Восток (deg)*"), encoding="cp1251")
    with pytest.raises(ValueError, match=r"Ñåâåð.*pass encoding= \(--encoding\)"):
        read_pmu(path)
    bus.check(read_pmu(path, encoding="cp1251", column="Восток"))


@pytest.mark.parametrize("name", ["Süd à côté (°)", "Ângulo São João", "Größe Ø ÄÖÜ deg"])
def test_western_names_stay_western(bus, write, name):
    bus.check(read_pmu(write(*angles(bus, f"{name}*,x"), encoding="cp1252"), column=name))
