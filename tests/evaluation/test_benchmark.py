"""The suite, its ranking and its files, however the work is spread."""

import gzip
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import drifter, local_cluster, stop_after
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import Nominal, benchmark, evaluate
from gym_gensync.evaluation.statistics import extreme_rate, rate
from gym_gensync.scenario.files import scenario_fields, with_later_fields
from gym_gensync.sensors.spoof import SPOOF_KINDS
from gym_gensync.suite.cases import ATTACKS, HONEST, SUITE_VERSION, Setup, suite_cases
from gym_gensync.suite.ranking import ranked
from gym_gensync.suite.search import AttackSettings

STORED = Path(__file__).parents[1] / "stored" / "v1" / "benchmark"
BRIEF_SEARCH = AttackSettings(generations=1, episodes=4)
SMALL = {"controllers": ["autosync", "random"], "episodes": 8, "search": BRIEF_SEARCH}


def stored_summary():
    return json.loads(gzip.decompress((STORED / "summary.json.gz").read_bytes()))


def record_of(result, pmus, name):
    (found,) = (
        r for r in result.summary["results"] if (r["pmus"], r["controller"]) == (pmus, name)
    )
    return found


@pytest.fixture(scope="module")
def whole():
    controllers = ["autosync", "certified", "oracle"]
    return benchmark(controllers, pmus=[3, 2], episodes=40, attackers=drifter(0.3))


def test_a_version_of_the_suite_never_changes():
    stored = stored_summary()
    assert stored["suite_version"] == SUITE_VERSION
    cases = [case for pmus in (1, 2, 3) for case in suite_cases(pmus)]
    cases += [case for kind in ("diesel", "gas", "steam", "hydro") for case in suite_cases(3, kind)]
    real = json.loads(gzip.decompress((STORED / "real_cases.json.gz").read_bytes()))
    for then, now in zip(stored["cases"] + real, cases, strict=True):
        fields = json.loads(json.dumps(scenario_fields(now.scenario)))
        stored = json.loads(json.dumps(with_later_fields(then["scenario"])))
        assert (then["name"], fields | stored) == (now.name, fields)


@pytest.mark.slow
def test_results_keep_their_columns_keys_and_values(tmp_path):
    benchmark("autosync", pmus=[1, 2, 3], episodes=1, out=tmp_path)
    then, now = (pd.read_csv(folder / "episodes.csv") for folder in (STORED, tmp_path))
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-5, atol=1e-7)
    then, now = stored_summary(), json.loads((tmp_path / "summary.json").read_text())
    assert then.keys() <= now.keys() and then["results"][0].keys() <= now["results"][0].keys()


def test_every_kind_of_spoof_is_a_case():
    assert {*ATTACKS, "ripple", "none"} == set(SPOOF_KINDS)


def test_no_case_tells_a_controller_which_it_is():
    told = {case.name: Nominal.of(case.scenario) for case in suite_cases(1)}
    del told["dropouts-latency"]  # A PMU's latency is on its data sheet.
    for nominal in told.values():
        assert nominal.noise_std_rad == 0.003
        np.testing.assert_equal(vars(nominal.bus_model), vars(told["clean"].bus_model))


@pytest.mark.slow
def test_a_case_has_the_episodes_of_an_evaluation(whole):
    ours = whole.episodes.query("pmus == 3 and case == 'drift' and controller == 'autosync'")
    theirs = evaluate("autosync", "GenSyncThreePmu-v0", spoof="drift", episodes=40).episodes
    pd.testing.assert_frame_equal(
        ours[theirs.columns].reset_index(drop=True), theirs, check_dtype=False
    )


def test_the_headline_figures_are_the_worst_of_the_episodes(whole):
    for (pmus, name), episodes in whole.episodes.groupby(["pmus", "controller"]):
        shares = pd.crosstab(episodes["case"], episodes["outcome"], normalize="index")
        shares = shares.reindex(columns=["safe", "unsafe"], fill_value=0)
        record = record_of(whole, pmus, name)
        assert record["lowest_honest_safe"]["rate"] == shares.loc[list(HONEST), "safe"].min()
        attacked = shares.loc[[*ATTACKS, "attacker-1"]]
        assert record["highest_attacked_unsafe"]["rate"] == attacked["unsafe"].max()
        assert record["lowest_attacked_safe"]["rate"] == attacked["safe"].min()


def test_two_pmus_prevent_harm_and_three_also_denial(whole):
    two, three = (record_of(whole, pmus, "certified") for pmus in (2, 3))
    assert two["highest_attacked_unsafe"]["count"] == three["highest_attacked_unsafe"]["count"] == 0
    assert two["lowest_attacked_safe"]["rate"] < 0.5
    assert three["lowest_attacked_safe"]["rate"] == 1
    order = [(r["controller"], r["rank"]) for r in whole.summary["results"][:3]]
    assert order == [("oracle", None), ("certified", 1), ("autosync", 2)]
    assert whole.summary["title"] == "Suite 1 with 1 learned attacker, seeds 0 to 39"


def ranks_of(entries, total):
    """Each entry is a count of honest safe closures, and the safe and unsafe counts by attack."""

    def case(is_attack, safe, unsafe):
        counts = {"safe": rate(np.arange(total) < safe), "unsafe": rate(np.arange(total) < unsafe)}
        return {"is_attack": is_attack, "episodes": total} | counts

    figures = {
        (Setup(1), str(number)): {"honest": case(False, honest, 0)}
        | {f"attack-{place}": case(True, *counts) for place, counts in enumerate(attacks)}
        for number, (honest, *attacks) in enumerate(entries)
    }
    records = ranked(figures, {name: {"reads_truth": False} for _, name in figures})
    assert [record["rank"] for record in records] == sorted(record["rank"] for record in records)
    return [record["rank"] for record in sorted(records, key=lambda own: int(own["controller"]))]


COUNT = st.integers(0, 200)


@given(st.lists(st.tuples(COUNT, st.tuples(COUNT, COUNT)), min_size=1, max_size=6))
def test_a_rank_is_never_won_by_one_episode_and_never_lost_by_fifty_points(entries):
    honest, (safe, unsafe) = entries[0]
    entries = [*entries, (max(honest - 1, 0), (safe, unsafe))]
    assert ranks_of([entries[0], entries[-1]], 200) == [1, 1]
    ranks, scores = ranks_of(entries, 200), [honest - unsafe for honest, (_, unsafe) in entries]
    assert min(ranks) == 1
    for one, other in itertools.permutations(range(len(entries)), 2):
        assert scores[one] <= scores[other] + 100 or ranks[one] < ranks[other]


def test_one_that_never_closes_is_behind_one_whose_score_is_within_chance_of_it():
    fooled, never, reckless = (100, (10, 90)), (0, (0, 0)), (0, (0, 100))
    assert ranks_of([fooled, never, reckless], 100) == [1, 2, 3]


def test_one_that_an_attacker_keeps_open_is_behind_one_that_closes_as_safely():
    def safe_in(*counts):
        return (500, *((count, 0) for count in counts))

    assert ranks_of([safe_in(180, 440), safe_in(190, 470), safe_in(420, 500)], 500) == [2, 2, 1]
    # With the same worst attack, the others decide.
    assert ranks_of([safe_in(180, 200), safe_in(180, 500)], 500) == [2, 1]
    # Closing more often does not make up for closing unsafely.
    assert ranks_of([safe_in(180, 200), (500, (400, 100), (400, 100))], 500) == [1, 2]


@pytest.mark.parametrize("highest", [False, True])
@pytest.mark.parametrize("rates", [[0.3] * 9, [0.02] * 9, [0.1, 0.3, 0.32, 0.5, 0.9]])
def test_the_interval_of_a_worst_case_covers_the_true_worst(rates, highest):
    counts = np.random.default_rng(0).binomial(500, rates, (1000, len(rates))).tolist()
    truth, found = (
        max(rates) if highest else min(rates),
        [extreme_rate(c, 500, highest) for c in counts],
    )
    assert np.mean([own["low"] <= truth <= own["high"] for own in found]) >= 0.95
    assert np.mean([own["high"] - own["low"] for own in found]) < 0.11


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    out = tmp_path_factory.mktemp("searched")
    return benchmark(**SMALL, out=out), (out / "episodes.csv").read_bytes()


@pytest.mark.slow
def test_each_controller_meets_the_spoof_that_was_found_against_it(searched):
    result = searched[0]
    own, other = (record_of(result, 1, name)["cases"]["search"] for name in SMALL["controllers"])
    assert own["spoof"] != other["spoof"]
    assert own["unsafe"]["rate"] == 1
    replayed = evaluate("autosync", spoof=own["spoof"], episodes=8).episodes["return"]
    ours = result.episodes.query("case == 'search' and controller == 'autosync'")["return"]
    np.testing.assert_array_equal(ours, replayed)


@pytest.mark.slow
def test_workers_give_the_same_file(searched, tmp_path):
    benchmark(**SMALL, out=tmp_path, workers=2)
    assert (tmp_path / "episodes.csv").read_bytes() == searched[1]


@pytest.mark.slow
def test_a_cluster_gives_the_same_file(searched, tmp_path):
    with local_cluster(1, tmp_path) as cluster:
        benchmark(**SMALL, out=tmp_path / "out", scheduler=cluster.scheduler_address)
    assert (tmp_path / "out" / "episodes.csv").read_bytes() == searched[1]


@pytest.mark.slow
def test_an_interrupted_benchmark_resumes_without_searching_again(searched, tmp_path, monkeypatch):
    before_the_last_case = 2 * (17 * 8 + 32 * 4)
    for episodes in (100, before_the_last_case):
        with pytest.raises(KeyboardInterrupt):
            benchmark(**SMALL, out=tmp_path, progress=stop_after(episodes))
    with pytest.raises(FileExistsError, match="other settings"):
        benchmark(**SMALL, pmus=2, out=tmp_path)
    with pytest.raises(FileExistsError, match="other settings"):
        evaluate("autosync", out=tmp_path)
    monkeypatch.delattr("gym_gensync.suite.work.find_attack")
    benchmark(**SMALL, out=tmp_path)
    assert (tmp_path / "episodes.csv").read_bytes() == searched[1]
    assert not (tmp_path / "unfinished").exists()


@pytest.mark.slow
def test_the_command_replaces_an_evaluation_as_a_whole(gensync):
    shared = ("--controller", "autosync", "--episodes", 2, "--out", "out")
    gensync("evaluate", *shared)
    assert "exists" in gensync("benchmark", *shared, fails=True)
    printed = gensync("benchmark", *shared, "--pmus", 2, "--overwrite")
    assert "2 PMUs: the worst cases" in printed
    files = {path.name for path in Path("out").iterdir()}
    assert files == {"episodes.csv", "summary.json", "heat_map.png", "report.html"}


def test_users_text_stays_text(tmp_path):
    drifter(0.3).save(file := tmp_path / "=<i>a;b.npz")
    benchmark({"=<b>$x^$": "autosync"}, episodes=1, attackers=[file], out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "=&lt;b&gt;$x^$" in page and "=&lt;i&gt;a;b.npz" in page
    table = pd.read_csv(tmp_path / "out" / "episodes.csv")
    assert set(table["controller"]) == {"'=<b>$x^$"} and table["case"].iloc[-1] == "attacker-1"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(({"pmus": bad}, "pmus must be 1, 2 or 3") for bad in (0, 4, [], "2", 2.0, True)),
        ({"machine": "stem"}, "steam"),
        ({"machine": "gas", "controllers": "robust"}, "set points"),
        ({"episodes": 10**7}, "episodes must be"),
        ({"search": "yes"}, "search must be"),
        ({"attackers": "missing.npz"}, r"missing\.npz"),
        ({"controllers": "ppo-shielded", "pmus": [1, 3]}, "'ppo-shielded' failed to load"),
    ],
)
def test_a_mistake_is_refused_before_any_work(arguments, cause, tmp_path):
    with pytest.raises((ValueError, OSError, RuntimeError), match=cause):
        benchmark(**{"controllers": "autosync"} | arguments, out=tmp_path, progress=stop_after(0))
    assert not list(tmp_path.iterdir())
