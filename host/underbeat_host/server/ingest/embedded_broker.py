"""amqtt, for one machine or a few beds."""

import asyncio
import contextlib
import logging
import os
import threading
from collections.abc import Iterator
from concurrent.futures import Future

from underbeat_edge.links.broker import Broker
from underbeat_host.server.ingest.broker_limits import LimitedBroker
from underbeat_protocol.errors import UnderbeatError


class BrokerStartError(UnderbeatError):
    """Most often, the port is taken."""


@contextlib.contextmanager
def embedded_broker(address: Broker) -> Iterator[None]:
    """Run a broker on a thread. It asks for no login, because every message is signed or encrypted."""
    for name in ("amqtt", "transitions", "asyncio"):  # they log a traceback whenever a client vanishes
        logging.getLogger(name).setLevel(logging.CRITICAL)
    bind = address.public_url.partition("//")[2]
    started: Future[asyncio.AbstractEventLoop] = Future()
    stop = asyncio.Event()
    thread = threading.Thread(target=lambda: asyncio.run(_serve(address, started, stop)), name="broker", daemon=True)
    thread.start()
    try:
        loop = started.result()
    except Exception as error:
        code = getattr(error, "errno", None) or 0
        cause = os.strerror(code) if code > 0 else error
        raise BrokerStartError(
            f"cannot start a broker on {bind} ({cause}); name a running one with --link mqtt://HOST:PORT, "
            "or another address with --embedded-broker HOST:PORT"
        ) from error
    try:
        yield
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(timeout=3)


async def _serve(address: Broker, started: Future[asyncio.AbstractEventLoop], stop: asyncio.Event) -> None:
    config = {
        "listeners": {"default": {"type": "external"}},
        "session_expiry_interval": 0,
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    try:
        broker = LimitedBroker(config)
        server = await asyncio.start_server(broker.serve, address.host, address.port, start_serving=False)
        await broker.start()
        await server.start_serving()
    except Exception as error:
        started.set_exception(error)
        return
    started.set_result(asyncio.get_running_loop())
    await stop.wait()
    server.close()
    for writer in broker.writers:
        writer.transport.abort()
    with contextlib.suppress(Exception):  # nothing that it holds is worth keeping
        await asyncio.wait_for(broker.shutdown(), 2)
