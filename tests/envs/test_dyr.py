"""Reading PSS/E dynamics files."""

import re

import gymnasium as gym
import pytest
from dyr_samples import GENROU, GENSAL, GOVERNORS, SEXS, unit
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_gensync import Fleet, Ggov1, RealMachine, load_scenario, read_dyr, save_scenario
from gym_gensync.cli import main
from gym_gensync.plant.field.response import loops_of
from gym_gensync.scenario.dyr import fleet as fleet_module
from gym_gensync.scenario.dyr.units import default_site

FIELD = "GenSyncField-v0"
PLAIN = unit(1) + unit(22, "HYGOV", generator=f"'GENSAL' 1 {GENSAL}")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("dyr") / "case.dyr"

    def fleet_of(text):
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        return Fleet(file)

    return fleet_of


def test_each_value_goes_to_its_own_name(read):
    fleet = read(PLAIN)
    steam, hydro = fleet["1:1"], fleet["22:1"]
    assert (steam.kind, steam.H, steam.Td0) == ("steam", 5.2, 7.1)
    assert (hydro.kind, hydro.H, hydro.Td0) == ("hydro", 3.4, 6.2)
    values = [0.13, 1.9, 0.31, 0.22, 1.8, 0.52, 0.22, 0.0025, 0.04, 0.9, 0.07]
    assert list(dict(steam.windings).values()) == values
    values = [0.14, 1.1, 0.33, 0.24, 0.7, 0.7, 0.24, 0.0025, 0.05, 0.1, 0.11]
    assert list(dict(hydro.windings).values()) == values
    assert dict(steam.exciter) == {
        "TA_TB": 0.12,
        "TB": 11,
        "K": 90,
        "TE": 0.06,
        "EMIN": -1,
        "EMAX": 4.5,
    }
    assert fleet.changes == {"1:1": (), "22:1": ()} and read_dyr(fleet.path) == fleet


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("TGOV1", {"R": 0.051, "T1": 0.45, "VMAX": 1.1, "T2": 2.2, "T3": 7.5, "Dt": 0.1}),
        ("GAST", {"T2": 0.12, "T3": 3.1, "AT": 1.01, "KT": 2.2, "VMIN": -0.04, "Dturb": 0.2}),
        ("HYGOV", {"r": 0.4, "Tr": 5.5, "Tg": 0.3, "VELM": 0.17, "Tw": 1.1, "qNL": 0.08}),
        ("DEGOV1", {"droop_control": 1, "T1": 0.011, "K": 15, "TD": 0.024, "TE": 0.06}),
        ("IEEEG1", {"K": 18, "T2": 0.02, "Uc": -0.8, "T4": 0.25, "K3": 0.39, "T7": 0.3, "K7": 0.1}),
        ("IEESGO", {"T2": 0.03, "T4": 0.3, "T6": 0.4, "K1": 21, "K3": 0.43, "PMAX": 1.02}),
        ("GGOV1", {"Flag": 0, "Kigov": 1.5, "Teng": 0.01, "Dm": 0.07, "Aset": 0.014, "Tsb": 5}),
    ],
)
def test_each_governor_is_read_and_runs_and_is_saved(read, model, expected, tmp_path):
    machine = read(unit(5, model))["5:1"]
    assert machine.governor.model == model and expected.items() <= dict(machine.governor).items()
    env = gym.make(FIELD, machine=machine)
    env.reset(seed=0)
    assert env.step([1, 0, 0])[4]["time_s"] == pytest.approx(0.1)
    save_scenario(env.scenario, tmp_path / "site.toml")
    assert load_scenario(tmp_path / "site.toml").machine == machine


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace(" ", ", ").replace(", /", " /"),
        lambda text: text.replace(" ", "\n\t "),
        lambda text: text.replace("\n", "\r\n").lower(),
        lambda text: text.replace("'", '"'),
        lambda text: text.replace("'", ""),
        lambda text: text.replace("' 1 ", " ' '1 ' ").replace(
            " /", "/ Smith's unit, 3 'TGOV1' fits"
        ),
        lambda text: text.replace("7.1", "0.71D+01").replace("0.04", "+.4E-1"),
        lambda text: f"/ A title\n@! BUS 'TGOV1' ID\n// {unit(3).splitlines()[0]}\n\n{text}/\n",
        lambda text: "".join(reversed(text.splitlines(keepends=True))),
        lambda text: text.encode("utf-16"),
        lambda text: f"/ Kraftwerk Süd\n{text}".encode("cp1252"),
    ],
)
def test_another_spelling_gives_the_same_machines(read, respell):
    assert read(respell(PLAIN)) == read(PLAIN)


def replaced(words, place, value):
    words = words.split()
    words[place] = str(value)
    return " ".join(words)


def with_value(model, place, value):
    return unit(1, model, replaced(GOVERNORS[model], place, value))


@pytest.mark.parametrize(
    ("text", "name", "value", "said"),
    [
        (
            with_value("TGOV1", 3, 0.3),
            "governor.VMIN",
            0,
            "TGOV1's VMIN goes from 0.3 to 0: the floor",
        ),
        (with_value("HYGOV", 7, 0), "governor.GMIN", 0.01, "GMIN goes from 0 to 0.01"),
        (with_value("GAST", 2, 0), "governor.T2", 0.001, "T2 goes from 0 to 0.001"),
        (with_value("IEEEG1", 3, 0), "governor.T1", 0.001, "T1 goes from 0 to 0.001"),
        (with_value("IEEEG1", 12, 0.2), "governor.K2", 0, "a second generator"),
        (with_value("IEESGO", 6, 0), "governor.K1", 20, "a blocked governor"),
        (with_value("GGOV1", 7, 20), "governor.Kigov", 2.5, "Kigov goes from 20 to 2.5"),
        (with_value("GGOV1", 29, 180), "governor.Kturb", 1.5, "Trate of 180 is left out"),
        (unit(1, exciter=replaced(SEXS, 3, 0)), "exciter.TE", 0.001, "SEXS's TE"),
        (unit(1).replace("SEXS", "ESST4B"), "exciter.K", 100, "SEXS is its exciter.*ESST4B"),
        (unit(1, generator="GENCLS 1 4.5 0"), "Td0", 8, "GENCLS has none"),
        ("1 GENCLS 1 4.5 0 /", "governor.T3", 7, "the default TGOV1 is its governor"),
        (
            unit(1, generator=f"GENROU 1 {replaced(GENROU, 11, 0.3)}"),
            "windings.leakage_reactance_pu",
            0.95 * 0.22,
            "Xl goes from 0.3",
        ),
    ],
)
def test_each_change_is_made_and_said(read, text, name, value, said):
    fleet = read(text)
    part, _, field = name.rpartition(".")
    assert getattr(getattr(fleet["1:1"], part) if part else fleet["1:1"], field) == value
    assert re.search(said, "\n".join(fleet.changes["1:1"]))
    with pytest.warns(UserWarning, match="changed 1 of its units .* refused 0 of 1"):
        read_dyr(fleet.path)
    with pytest.warns(UserWarning, match=said):
        assert gym.make(FIELD, machine=f"{fleet.path}:1:1").scenario.machine == fleet["1:1"]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (unit(1, values="0.05 0.5 1 0 2 7"), "TGOV1 on line 6: it has 6 values, and needs 7"),
        (with_value("TGOV1", 1, "0,45"), "line 6: it has 8 values"),
        (with_value("TGOV1", 1, "nan"), "line 6: T1 is 'NAN', which is no number"),
        (unit(1, values="0.05,,1,0,2,7,0"), "line 6: T1 is ''"),
        (with_value("TGOV1", 0, -0.05), "line 6: R: input should be greater"),
        (with_value("IEEEG1", 0, 7), "line 6: its turbine also drives a second generator"),
        (with_value("GAST", 0, 0.002), "GAST is unstable. It gains most from"),
        (unit(1, exciter=replaced(SEXS, 5, 1.05)), "exciter.EMAX lets the follower go"),
        (unit(1, generator="GENCLS 1 1000 0"), "GENCLS on line 4: H: .*50"),
        (unit(1, "WEHGOV", "1 2 3"), "add a governor for it.*It has WEHGOV"),
        ("1 GENCLS 1 4 0 /\n1 WEHGOV 1 2 /", "add a governor for it.*It has WEHGOV"),
        (unit(1, generator="GENTPJ 1 2"), "add a record of GENROU.*It has GENTPJ"),
        (unit(1) + f"1 GAST 1 {GOVERNORS['GAST']} /", "both TGOV1 on line 6 and GAST on line 7"),
    ],
)
def test_a_unit_is_refused_with_its_reason_and_the_others_are_kept(read, text, why):
    fleet = read(unit(9) + text)
    assert list(fleet) == ["9:1"] and re.search(why, fleet.refusals["1:1"])
    with pytest.raises(KeyError, match=why):
        fleet["1:1"]
    with pytest.raises(ValueError, match=why):
        gym.make(FIELD, machine=f"{fleet.path}:1:1")


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (PLAIN.replace(" /", "", 1), "line 2: SEXS is not the second word.*line 1 with a slash"),
        ("1 IEEEST 1 2 3\n" + PLAIN, "line 2: GENROU is not the second word"),
        (PLAIN.replace("/\n", "/ ", 1), "line 1: SEXS is not the second word"),
        (PLAIN[:-3], "line 6: the record has no slash"),
        (PLAIN.replace("'SEXS'", "'SEXS", 1), "line 2: a quotation mark is not closed"),
        (PLAIN.replace("22 'H", "2.2 'H"), "line 6: expected a bus's number"),
        (PLAIN.replace(" ", ";"), "line 1: "),
        ("", "no record of GENROU"),
        ("7 'REGCA1' 1 0 /", "no record of GENROU"),
        (b"\x00\x01\x02\x03\x04\x05", "binary data"),
    ],
)
def test_a_file_whose_records_cannot_be_told_apart_is_refused(read, text, why):
    with pytest.raises(ValueError, match=f"case.dyr.*{why}"):
        read(text)


def test_a_file_that_is_too_large_or_has_nothing_that_runs_is_refused(read, monkeypatch):
    path = read(with_value("TGOV1", 0, "x")).path
    with pytest.raises(ValueError, match=r"no unit can run.*line 3"):
        read_dyr(path)
    monkeypatch.setattr(fleet_module, "MOST_BYTES", 10)
    with pytest.raises(ValueError, match="may have at most"):
        read_dyr(path)


WORDS = [
    "",
    "0",
    "-1",
    "1e99",
    "1e-99",
    "1e999",
    "50",
    "0.002",
    "/",
    "'",
    ",",
    "\n",
    "GAST",
    "x",
    "1",
]


@settings(max_examples=150)
@given(
    st.sampled_from(list(GOVERNORS)),
    st.lists(st.tuples(st.integers(0, 70), st.sampled_from(WORDS)), min_size=1, max_size=3),
)
def test_a_damaged_file_gives_machines_that_run_or_a_refusal(read, model, edits):
    words = unit(1, model).split(" ")
    for place, word in edits:
        words[place % len(words)] = word
    try:
        fleet = read(" ".join(words))
    except ValueError as error:
        assert re.search(r"line \d|no record", str(error))
        return
    assert fleet.keys() | fleet.refusals.keys() == fleet.records.keys() and all(
        fleet.refusals.values()
    )
    for machine in fleet.values():
        assert default_site().replace(machine=machine).machine == machine


@settings(max_examples=40)
@given(st.floats(1, 8), st.floats(1, 30), st.floats(0.05, 8), st.floats(0.05, 0.6))
def test_the_quick_check_of_stability_agrees_with_the_search(inertia, gain, integral, lag):
    governor = Ggov1(Kpgov=gain, Kigov=integral, Tact=lag)
    loop = loops_of(RealMachine(kind="gas", H=inertia, governor=governor), 0.2)[0]
    if loop.is_stable:
        assert loop.fastest_rate > 0
    else:
        with pytest.raises(ValueError, match="unstable"):
            _ = loop.fastest_rate


def test_a_scenario_names_a_unit_from_its_own_folder(tmp_path):
    (tmp_path / "a:b.DYR").write_text(PLAIN.replace("' 1 ", "' g "))
    (tmp_path / "site.toml").write_text(f'base = "{FIELD}"\nmachine = "a:b.DYR:22:g"')
    assert load_scenario(tmp_path / "site.toml").machine.H == 3.4
    with pytest.raises(ValueError, match=r"no unit '22:1'.*It has 22:G"):
        gym.make(FIELD, machine=f"{tmp_path}/a:b.DYR:22:1")
    with pytest.raises(ValueError, match="is a whole fleet"):
        gym.make(FIELD, machine=f"{tmp_path}/a:b.DYR")


def test_the_listing_has_what_was_taken_changed_refused_and_passed_over(read, capsys):
    others = "1 'IEEEST' 1 0 /\n8 'REGCA1' W 0 /\n9 'REGCA1' W 0 /\nLine 'Toggle' L_8 2.0 /\n"
    path = read(with_value("TGOV1", 3, 0.3) + unit(2, "WEHGOV", "1") + others).path
    assert main(["machines", str(path)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[:3] == [
        "1:1  steam, H 5.2 s, Td0 7.1 s, droop 5.1%",
        "    taken: GENROU on line 1, SEXS on line 2, TGOV1 on line 3",
        "    changed: TGOV1's VMIN goes from 0.3 to 0: the floor is for a loaded machine",
    ]
    assert lines[3].startswith("2:1  refused: add a governor")
    assert "Passed over: 2 REGCA1, 1 IEEEST, 1 WEHGOV, 1 TOGGLE." in lines
    assert lines[-1].endswith("1 of 2 units can run, and 1 cannot.")
