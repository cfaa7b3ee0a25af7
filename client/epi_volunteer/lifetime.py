"""Running a volunteer until a signal ends it."""

import asyncio
import logging
import signal
from contextlib import aclosing

from epi_volunteer.conditions import Conditions
from epi_volunteer.connection import Connection
from epi_volunteer.volunteer import Volunteer

log = logging.getLogger("epi")


async def until_stopped(
    volunteer: Volunteer, connection: Connection, conditions: Conditions
) -> None:
    """The first Ctrl-C finishes the units under way. A second, or SIGTERM, hands them back."""
    loop, finishing, leaving = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

    def on_signal(number: int) -> None:
        (finishing if number == signal.SIGINT and not finishing.is_set() else leaving).set()

    # Not `loop.add_signal_handler`, which Windows lacks. SIGBREAK is its Ctrl-Break.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(
                getattr(signal, name),
                lambda number, _: loop.call_soon_threadsafe(on_signal, number),
            )

    async def finish() -> None:
        await finishing.wait()
        log.info("Finishing the units under way. Press Ctrl-C again to hand them back instead.")
        await volunteer.finish()

    volunteer.pause(conditions.reason_to_pause() or "")
    duties = (
        volunteer.keep_in_touch(),
        volunteer.mind_the_owner(conditions),
        finish(),
        leaving.wait(),
    )
    tasks = [asyncio.ensure_future(duty) for duty in duties]
    async with aclosing(connection):
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await volunteer.leave()
    for task in ended:
        task.result()
    log.info("Stopped. Thank you.")
