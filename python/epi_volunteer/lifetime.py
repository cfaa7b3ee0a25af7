"""Running a volunteer until a signal ends it."""

import asyncio
import logging
import signal
from contextlib import aclosing

from epi_volunteer.conditions import Conditions
from epi_volunteer.volunteer import Volunteer

log = logging.getLogger("epi")


async def until_stopped(volunteer: Volunteer, conditions: Conditions) -> None:
    """The first Ctrl-C finishes the units under way. A second, or SIGTERM, hands them back."""
    loop, finishing, leaving = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

    def on_signal(number: int) -> None:
        (finishing if number == signal.SIGINT and not finishing.is_set() else leaving).set()

    # Windows lacks `loop.add_signal_handler`, and only Windows has SIGBREAK, its Ctrl-Break.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if number := getattr(signal, name, None):
            signal.signal(number, lambda number, _: loop.call_soon_threadsafe(on_signal, number))

    async def finish() -> None:
        await finishing.wait()
        log.info("Finishing the units under way. Press Ctrl-C again to hand them back instead.")
        await volunteer.finish()

    volunteer.pause(conditions.reason_to_pause() or "")
    loops = volunteer.exchange_for_ever(), volunteer.watch_conditions(conditions)
    tasks = [asyncio.ensure_future(job) for job in (*loops, finish(), leaving.wait())]
    async with aclosing(volunteer.connection):
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await volunteer.leave()
    for task in ended:
        task.result()
    log.info("Stopped. Thank you.")
