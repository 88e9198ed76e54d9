"""Evaluates stored readings in time order, as the live path would have."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from kps.care.vitals.alarms.store import (
    evaluate_readings,
    evaluator_for,
    fetch_spots,
    fetch_streamed,
)
from kps.care.vitals.science.evaluator import AlarmEvaluator, Case
from kps.care.vitals.science.readings import NEVER, Readings
from kps.care.vitals.science.rules import rule_set
from kps.common.timing import SECOND
from ontology import Iri
from ontology.documents import cache_per_ontology
from sib import Context

AT_ONCE = 7 * 86_400 * SECOND


@cache_per_ontology
def related_properties(observed: str) -> tuple[Iri, ...]:
    """Return the properties that share alarms with this one, itself included."""
    together = [Iri(observed)]
    for each in together:
        kinds = kinds_of([each])
        sharing = {rule.observed_property for rule in rule_set().clinical if rule.kind in kinds}
        together += sharing - {*together}
    return tuple(each for each in rule_set().vitals if each in together) or (Iri(observed),)


def kinds_of(together: Collection[str]) -> set[str]:
    return {rule.kind for rule in rule_set().clinical if rule.observed_property in together}


@dataclass
class Replay:
    kp: Context
    together: Sequence[Iri]
    position: int
    """Readings before this time have been evaluated."""
    last: int = NEVER
    """The time of the newest evaluated reading."""
    cases: list[Case] = field(default_factory=list)
    recent: dict[str, list[int]] = field(default_factory=dict)
    """The last two times of each series, as the live path keeps them."""
    evaluator: AlarmEvaluator = field(init=False)

    def __post_init__(self) -> None:
        self.evaluator = evaluator_for(self.kp, {})

    async def advance(self, until: int) -> None:
        while self.position < until:
            start, end, events = self.position, min(self.position + AT_ONCE, until), []
            for observed in self.together:
                parts = [
                    await read(self.kp, observed, start, end)
                    for read in (fetch_streamed, fetch_spots)
                ]
                readings = Readings.joined([part for part in parts if len(part)])
                events += await evaluate_readings(self.kp, self.evaluator, observed, readings)
                self._note(observed, readings)
            settled = self.evaluator.apply(events)
            self.cases += [new for new in settled if all(new is not old for old in self.cases)]
            self.position = end

    async def finish_episodes(self, until: int) -> None:
        """Advance while an episode is open, but no further than `until`."""
        while self.evaluator.cases and self.position < until:
            await self.advance(min(self.position + AT_ONCE, until))

    def hand_over(self, kind: str) -> None:
        """Copy the state of one kind of alarm to the live path, which continues from it."""
        live = evaluator_for(self.kp, self.kp.state)
        live.cases.pop(kind, None)
        if kind in self.evaluator.cases:
            live.cases[kind] = self.evaluator.cases[kind]
        trackers = live.memory.setdefault("trackers", {})
        for name in (rule.name for rule in rule_set().clinical if rule.kind == kind):
            trackers.pop(name, None)
            if tracker := self.evaluator.memory.get("trackers", {}).get(name):
                trackers[name] = tracker

    def close(self, kind: str) -> None:
        self.evaluator.close(kind, self.last, "the readings end")

    def _note(self, observed: Iri, readings: Readings) -> None:
        names = np.array([name for name, _ in readings.sources], object)
        for name in set(names):
            if times := readings.times[(names == name)[readings.origins]][-2:].tolist():
                series = f"{observed} {name}"
                self.recent[series] = [*self.recent.get(series, ()), *times][-2:]
                self.last = max(self.last, times[-1])
