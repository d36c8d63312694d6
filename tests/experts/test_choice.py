"""``expert`` builds the controller of the task that it is given."""

import pytest
from gym_gensync.controllers.expert import EXPERTS, expert

from gym_gensync import Nominal, Scenario
from gym_gensync.suite.challenge import SHIFTS, conditions


@pytest.mark.parametrize("task", SHIFTS)
def test_it_tells_each_task_from_the_design_data(task):
    for scenario in conditions(task).values():
        assert type(expert(Nominal.of(scenario))).__name__ == f"{task}Expert"


def test_a_named_task_overrules_its_choice():
    assert type(expert(Nominal.of(Scenario()))) is EXPERTS["Spoof"]
    assert type(expert(Nominal.of(Scenario()), task="Deadline")) is EXPERTS["Deadline"]


@pytest.mark.parametrize(
    ("task", "cause"), [("Lier", "Liar"), (["Liar"], "task"), ("Liar", "two PMUs")]
)
def test_a_task_that_is_unknown_or_does_not_fit_is_refused(task, cause):
    with pytest.raises(ValueError, match=cause):
        expert(Nominal.of(Scenario()), task=task)
