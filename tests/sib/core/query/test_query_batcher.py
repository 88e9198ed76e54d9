import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sib.core.query.query_batcher import QueryBatcher
from tests.support.running import until


async def test_a_piece_that_hangs_holds_up_neither_the_loop_nor_the_others():
    release, done = threading.Event(), []

    async def all_done():
        return len(done) >= 6

    with ThreadPoolExecutor(4) as pool:
        convoy = QueryBatcher(pool)
        try:
            convoy.submit(partial(done.append, 0))
            convoy.submit(release.wait)
            for number in range(1, 6):
                convoy.submit(partial(done.append, number))
                if number == 3:
                    await asyncio.sleep(0)
            await until(all_done)
        finally:
            release.set()
    assert sorted(done) == list(range(6))
