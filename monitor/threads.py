"""Threads for slow work."""

import asyncio
import os
import sys
from collections.abc import AsyncIterator, Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


def background(name: str) -> ThreadPoolExecutor:
    """A thread that, with those it starts, gives way to intake and scrapes."""
    return ThreadPoolExecutor(1, name, initializer=_give_way)


def _give_way() -> None:
    if sys.platform == "linux":  # elsewhere this would slow the whole process
        with suppress(OSError):
            os.nice(5)


def one_ahead(items: Iterator[T]) -> Generator[T, None, None]:
    with ThreadPoolExecutor(1, "ahead") as thread:
        coming = thread.submit(lambda: next(items, None))
        while (item := coming.result()) is not None:
            coming = thread.submit(lambda: next(items, None))
            yield item


class OwnThread:
    """Closing it waits for work under way, so that a cancelled task can close what that uses."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)

    async def run(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._thread.submit(work))

    async def each(self, items: Iterator[T]) -> AsyncIterator[T]:
        while (item := await self.run(lambda: next(items, None))) is not None:
            yield item

    def close(self) -> None:
        self._thread.shutdown()
