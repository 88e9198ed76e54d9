"""Judges stored readings again, as the live path would have judged them in their order."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from kps.care.vitals.judge import Case, Judge
from kps.care.vitals.readings import NEVER, Readings
from kps.care.vitals.rules import CLINICAL
from kps.care.vitals.space import judge_for, sampled, spots, verdicts_on
from kps.common.timing import SECOND
from ontology import SIB, Iri
from sib import Context

AT_ONCE = 7 * 86_400 * SECOND
_PRESSURES = (SIB.SystolicPressure, SIB.DiastolicPressure)


def judged_with(observed: str) -> tuple[Iri, ...]:
    """The properties that share alarms with this one, itself included."""
    return _PRESSURES if observed in _PRESSURES else (Iri(observed),)


def kinds_of(together: Collection[str]) -> set[str]:
    return {rule.kind for rule in CLINICAL if rule.observed_property in together}


@dataclass
class Replay:
    kp: Context
    together: Sequence[Iri]
    position: int
    """The readings before this time have been judged."""
    last: int = NEVER
    """The time of the newest of them."""
    cases: list[Case] = field(default_factory=list)
    recent: dict[str, list[int]] = field(default_factory=dict)
    """The last two times of each series, as the live path keeps them."""
    judge: Judge = field(init=False)

    def __post_init__(self) -> None:
        self.judge = judge_for(self.kp, {})

    async def advance(self, until: int) -> None:
        while self.position < until:
            start, end, verdicts = self.position, min(self.position + AT_ONCE, until), []
            for observed in self.together:
                parts = [await read(self.kp, observed, start, end) for read in (sampled, spots)]
                readings = Readings.joined([part for part in parts if len(part)])
                verdicts += await verdicts_on(self.kp, self.judge, observed, readings)
                self._note(observed, readings)
            settled = self.judge.settle(verdicts)
            self.cases += [new for new in settled if all(new is not old for old in self.cases)]
            self.position = end

    async def finish_episodes(self, until: int) -> None:
        """Goes on while an episode is open, but no further than `until`."""
        while self.judge.cases and self.position < until:
            await self.advance(min(self.position + AT_ONCE, until))

    def hand_over(self, kind: str) -> None:
        """Has the live path go on from here, for one kind of alarm."""
        live = judge_for(self.kp, self.kp.state)
        live.cases.pop(kind, None)
        if kind in self.judge.cases:
            live.cases[kind] = self.judge.cases[kind]
        trackers = live.memory.setdefault("trackers", {})
        for name in (rule.limit for rule in CLINICAL if rule.kind == kind):
            trackers.pop(name, None)
            if tracker := self.judge.memory.get("trackers", {}).get(name):
                trackers[name] = tracker

    def close(self, kind: str) -> None:
        self.judge.close(kind, self.last, "the readings end")

    def _note(self, observed: Iri, readings: Readings) -> None:
        names = np.array([name for name, _ in readings.sources], object)
        for name in set(names):
            if times := readings.times[(names == name)[readings.origins]][-2:].tolist():
                series = f"{observed} {name}"
                self.recent[series] = [*self.recent.get(series, ()), *times][-2:]
                self.last = max(self.last, times[-1])
