"""The clinician's forms: their questions, and the records made of the answers."""

from collections.abc import Mapping, Sequence
from typing import Any

from kps.biosignals.frp.science.phases import PHASES
from ontology.frp import BackHistory, BackillScore, BackPainRating, PainGroup
from sib import BadInput

Answers = Mapping[str, Sequence[str]]
Visit = Mapping[str, Any]
"""The fields that a visit's forms share: `subject`, `start` and `by`."""

HISTORY_TEXTS = {
    "work": "Work",
    "sport": "Sport",
    "trauma": "Trauma",
    "onset": "Onset of the pain",
    "course": "Course of the pain",
    "time_of_day": "Time of day of the pain",
    "treatment": "Treatment",
    "note": "Note",
}
SITES = ("lumbar, left", "lumbar, central", "lumbar, right", "buttock", "thigh", "below the knee")
RED_FLAGS = (
    "constant pain, at rest and at night",
    "fever, or unexplained loss of weight",
    "history of cancer",
    "recent serious trauma",
    "long use of steroids",
    "spreading weakness or numbness",
    "saddle numbness, or loss of bladder or bowel control",
)
PAIN_MOMENTS = {"usual": "Usual", "before": "Before the test", "after": "After the test"}
BACKILL_ITEMS = {
    **{f"pain_{n}": (f"Pain item {n}", 4) for n in range(1, 5)},
    **{f"ability_{n}": (f"Ability item {n}", 4) for n in range(1, 4)},
    "walking": ("Walking", 6),
    "lifting": ("Lifting", 6),
    "self_care": ("Self-care", 6),
    "travel": ("Travel", 6),
}
"""Each item's name and best score. The worst is 1."""
_LONGEST_TEXT = 2000


def history(answers: Answers, visit: Visit) -> BackHistory:
    texts: dict[str, Any] = {
        key: _text(answers, key, label) for key, label in HISTORY_TEXTS.items()
    }
    group = _chosen(answers, "group", [*PainGroup])
    return BackHistory(
        **visit,
        **texts,
        group=PainGroup(group[0]) if group else None,
        sites=_chosen(answers, "sites", SITES),
        red_flags=_chosen(answers, "red_flags", RED_FLAGS),
    )


def pain(answers: Answers, visit: Visit, cycles: int) -> BackPainRating:
    scores: dict[str, Any] = {
        key: _score(answers, key, label, 0, 10) for key, label in PAIN_MOMENTS.items()
    }
    during: dict[str, dict[str, int]] = {}
    for cycle in range(1, cycles + 1):
        for phase in PHASES:
            score = _score(answers, f"{cycle} {phase}", f"Cycle {cycle}, {phase}", 0, 10)
            if score is not None:
                during.setdefault(str(cycle), {})[phase] = score
    return BackPainRating(**visit, **scores, during=during or None)


def backill(answers: Answers, visit: Visit) -> BackillScore:
    scores = {}
    for key, (label, best) in BACKILL_ITEMS.items():
        if (score := _score(answers, key, label, 1, best)) is None:
            raise BadInput(f"{label} has no answer, and the total needs all eleven")
        scores[key] = score
    return BackillScore(**visit, total=sum(scores.values()), answers=scores)


def verdict(answers: Answers, key: str) -> bool | None:
    chosen = _chosen(answers, key, ("present", "absent"))
    return chosen[0] == "present" if chosen else None


def _text(answers: Answers, key: str, label: str) -> str | None:
    text = " ".join(answers.get(key, ())).strip()
    if len(text) > _LONGEST_TEXT:
        raise BadInput(f"{label} may have {_LONGEST_TEXT} characters at most: shorten it")
    return text or None


def _chosen(answers: Answers, key: str, offered: Sequence[str]) -> tuple[str, ...]:
    chosen = tuple(dict.fromkeys(filter(None, answers.get(key, ()))))
    if unknown := set(chosen) - set(offered):
        raise BadInput(f"{key} cannot be {min(unknown)[:60]!r}: choose among {'; '.join(offered)}")
    return chosen


def _score(answers: Answers, key: str, label: str, worst: int, best: int) -> int | None:
    if (text := _text(answers, key, label)) is None:
        return None
    if text not in map(str, range(worst, best + 1)):
        raise BadInput(f"{label} must be a whole number from {worst} to {best}")
    return int(text)
