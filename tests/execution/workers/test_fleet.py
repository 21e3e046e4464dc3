import collections
import itertools

import pytest

from openend import RunError
from openend.execution.workers.fleet import Fleet, Roster
from openend.execution.workers.units import NotNowError, Phase
from support import until


class Nodes:
    """Units whose workers connect at once on a sound slot, and die at once on any other."""

    slots = 2

    def __init__(self, roster, sound, refusing, folder):
        self.roster, self.sound, self.refusing, self.folder = roster, sound, refusing, folder
        self.starts, self.units = collections.Counter(), {}

    def start(self, slot, unit):
        self.starts[slot] += 1
        if self.refusing:
            raise NotNowError("the queue is full")
        self.units[unit] = (Phase.RUNNING if slot in self.sound else Phase.ENDED), "a reason"
        if slot in self.sound:
            self.roster.live[unit] = unit
            self.roster.seen.add(unit)

    def phases(self):
        return dict(self.units)

    def stop(self, unit):
        del self.units[unit]

    def log_file(self, unit):
        return self.folder / unit


@pytest.fixture
def fleet_of(monkeypatch, tmp_path):
    for name in ("TEND_SECONDS", "LONGEST_BACK_OFF_SECONDS", "PATIENCE_SECONDS"):
        monkeypatch.setattr(Fleet, name, 0.001)
    fleets = []

    def make(sound, refusing=False):
        nodes = Nodes(roster := Roster(), sound, refusing, tmp_path)
        fleets.append(Fleet(nodes, roster, 600))
        return fleets[-1], nodes

    yield make
    for fleet in fleets:
        fleet.close()


def test_a_dead_node_never_ends_a_run_that_has_a_live_one(fleet_of):
    fleet, nodes = fleet_of({1})
    until(lambda: fleet.check() or nodes.starts[0] > 50)
    assert nodes.starts[1] == 1


@pytest.mark.parametrize(("refusing", "words"), [(False, "died at start-up"), (True, "is full")])
def test_a_run_ends_when_no_worker_can_start(fleet_of, refusing, words):
    fleet, _ = fleet_of(set(), refusing)
    with pytest.raises(RunError, match=words):
        until(fleet.check)


def test_a_slow_function_gives_a_silent_unit_more_time(fleet_of, monkeypatch):
    beats = itertools.count()
    monkeypatch.setattr(Roster, "heartbeats", lambda _: {"worker1": 5, "worker2": next(beats)})
    fleet, nodes = fleet_of({0, 1})
    fleet.grace_seconds = 1000
    monkeypatch.setattr(Fleet, "FROZEN_SECONDS", 0.01)
    until(lambda: next(beats) > 200)
    assert nodes.starts[0] == 1


def test_a_unit_without_a_heartbeat_is_reported_and_then_replaced(fleet_of, monkeypatch, caplog):
    caplog.set_level("INFO", "openend")
    monkeypatch.setattr(Fleet, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(Fleet, "FROZEN_SECONDS", 0.03)
    beats = itertools.count()
    monkeypatch.setattr(Roster, "heartbeats", lambda _: {"worker1": 5, "worker2": next(beats)})
    _, nodes = fleet_of({0, 1})
    until(lambda: next(beats) > 500 and nodes.starts[0] == 2)
    assert nodes.starts[1] == 1 and "No heartbeat from worker1" in caplog.messages[0]
