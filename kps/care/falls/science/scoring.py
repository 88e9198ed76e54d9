"""Scores fall predictions and confirmations on labelled trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

SHORTEST_LEAD_S, LONGEST_LEAD_S = 0.045, 1.0
CONFIRMED_WITHIN_S = 3.0


@dataclass(frozen=True)
class TrialResult:
    """The detections in one trial. `impact_s` is None for a daily activity."""

    duration_s: float
    impact_s: float | None
    predictions_s: Sequence[float]
    falls_s: Sequence[float]

    @property
    def lead_s(self) -> float | None:
        """The lead time of the earliest prediction within the accepted range, if any."""
        if self.impact_s is None:
            return None
        leads = (round(self.impact_s - time, 6) for time in self.predictions_s)
        return max((s for s in leads if SHORTEST_LEAD_S <= s <= LONGEST_LEAD_S), default=None)

    @property
    def confirmed(self) -> bool:
        impact = self.impact_s
        return impact is not None and any(
            abs(s - impact) <= CONFIRMED_WITHIN_S for s in self.falls_s
        )


def score(trials: Sequence[TrialResult]) -> dict[str, dict[str, float | None]]:
    falls = [each for each in trials if each.impact_s is not None]
    daily = [each for each in trials if each.impact_s is None]
    hours = sum(each.duration_s for each in daily) / 3600
    leads = [each.lead_s for each in falls if each.lead_s is not None]

    def figures(found: int, alarms: list[int]) -> dict[str, float | None]:
        return {
            "sensitivity": found / len(falls) if falls else None,
            "specificity": alarms.count(0) / len(daily) if daily else None,
            "false_alarms_per_hour": sum(alarms) / hours if hours else None,
        }

    return {
        "trials": {"falls": len(falls), "daily_activities": len(daily), "daily_hours": hours},
        "prediction": {
            **figures(len(leads), [len(each.predictions_s) for each in daily]),
            "mean_lead_s": fmean(leads) if leads else None,
        },
        "confirmation": figures(
            sum(each.confirmed for each in falls), [len(each.falls_s) for each in daily]
        ),
    }


def describe(scores: dict[str, dict[str, float | None]]) -> str:
    def spelt(value: float | None, form: str, factor: float = 1) -> str:
        return "–" if value is None else format(value * factor, form)

    trials = scores["trials"]
    lines = [
        f"{trials['falls']} falls, and {trials['daily_activities']} daily activities "
        f"({trials['daily_hours']:.2f} h)",
        f"{'':14}sensitivity  specificity  false alarms/h  mean lead (ms)",
    ]
    for name in ("prediction", "confirmation"):
        each = scores[name]
        lines.append(
            f"{name:14}{spelt(each['sensitivity'], '.1%'):>11}"
            f"{spelt(each['specificity'], '.1%'):>13}"
            f"{spelt(each['false_alarms_per_hour'], '.1f'):>16}"
            f"{spelt(each.get('mean_lead_s'), '.0f', 1000):>16}"
        )
    return "\n".join(lines)
