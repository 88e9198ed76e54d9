"""Kills the broker under six writers, and then under a ward of patients with all processors.

Under the writers, every second time its files are also rolled back.
"""

import asyncio
import sys

from benchmarks import harness
from tests.support.crashes import crash
from tests.support.ward_crashes import crash_ward

if __name__ == "__main__":
    kills = int(sys.argv[1]) if sys.argv[1:] else 200
    with harness.sibilla("--kp", "none") as server:
        acknowledged = crash(server, kills, seed=1)
    print(
        f"{kills} kills: none of {acknowledged} acknowledged writes lost, doubled or half applied"
    )
    with harness.sibilla() as server:
        samples, alarms = asyncio.run(crash_ward(server, kills // 4, seed=1))
    print(
        f"{kills // 4} kills of a ward with all processors: none of {samples} acknowledged samples "
        f"lost or handled twice, and each of {alarms} alarms raised once"
    )
