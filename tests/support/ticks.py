"""Live samples for a broker in the test's own process, whose clock the test sets."""

import time

from sib.base.clock import HOUR, SECOND, Clock
from sib.base.samples import ROW, encode_row
from sib.core.writes.samples import AddSample

START = int(time.time()) * SECOND // HOUR * HOUR + HOUR


class SetClock(Clock):
    def __init__(self):
        super().__init__()
        self.set(0)

    def set(self, second):
        self._micros = START + round(second * SECOND)

    def micros(self):
        return self._micros


def sample(stream, second, value):
    return AddSample(stream.iri, encode_row(ROW.pack(START + round(second * SECOND), value)))
