"""The expert for clocks that are all wrong."""

import numpy as np
import pytest
from gym_gensync.controllers.experts.blind import BlindExpert
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import Nominal, evaluate
from gym_gensync.scenario.presets import PRESETS
from gym_gensync.task.certifier import CertifiedSet

ID = "GenSyncChallenge/Blind-v0"
EXPERT = BlindExpert(Nominal.of(PRESETS[ID]()))


@pytest.mark.slow
def test_it_closes_as_probing_does_and_wins_its_bets_at_the_deadline():
    rows = evaluate([BlindExpert, "probing"], ID, episodes=500, seed=2**40, horizon_s=20).episodes
    ours, theirs = (own.set_index("seed") for _, own in rows.groupby("controller", sort=False))
    early = theirs["contact_time_s"] < 17
    assert early.sum() > 100 and ours["contact_time_s"][early].equals(
        theirs["contact_time_s"][early]
    )
    gained = ours["is_success"].sum() - theirs["is_success"].sum()
    assert gained - 10 * (ours["outcome"] == "unsafe").sum() > 0


ARC = st.tuples(st.floats(-0.3, 0.3), st.floats(0.01, 0.2))


@given(st.floats(-3, 3), st.floats(-0.2, 0.2), ARC, ARC)
def test_the_safe_share_is_that_of_a_count(middle, phase, one, other):
    arcs, doubt = np.array([(0, 0.5), one, other]), 0.03
    found = CertifiedSet(*np.array([[phase], [0.5 + doubt], [0], [0], [0]]))
    share = EXPERT._safe_share(found, middle + arcs[None, :, 0], arcs[None, :, 1])
    offsets = np.concatenate([np.arange(at - half, at + half, 1e-5) for at, half in arcs[1:]])
    counted = np.mean(abs(phase + offsets) < EXPERT.nominal.phase_limit_rad - doubt)
    assert share[0] == pytest.approx(counted, abs=2e-3)


@pytest.mark.filterwarnings("error")
def test_no_share_is_safe_when_no_offset_fits():
    found = CertifiedSet(*np.array([[0], [np.inf], [0], [0], [0]]))
    assert EXPERT._safe_share(found, np.zeros((1, 3)), np.array([[np.inf, 0, 0]])) == 0


def test_it_claims_no_proof_and_needs_a_relay():
    assert EXPERT.closes_on is None
    with pytest.raises(ValueError, match="local_relay"):
        BlindExpert(Nominal.of(PRESETS["GenSyncClean-v0"]()))
