"""The process that runs the demo's simulators. Each is an `async def simulate(client)`."""

from sib.base import plugins
from sib.runtime.child_process import run_jobs

if __name__ == "__main__":
    run_jobs(lambda told: plugins.load("simulators", told["simulators"]))
