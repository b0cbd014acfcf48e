"""Each user's share of an API process: a few places for each kind of request. Further requests wait in line.

So one user's hundredth request stands behind their own ninety-nine, and another user's first stands behind none.
"""

import asyncio
import hashlib
from collections import Counter
from typing import Literal
from weakref import WeakValueDictionary

from morphomodes_platform.errors import RateLimited

Lane = Literal["calls", "uploads", "downloads", "queries"]

MAX_OPEN = 500
"""A user's requests, waiting or under way, streams and long polls included."""
_PLACES: dict[Lane, int] = {"calls": 2, "uploads": 4, "downloads": 4, "queries": 1}
_REMEMBERED_KEYS = 10_000


class Shares:
    """For the event loop's thread only."""

    def __init__(self) -> None:
        self.open: Counter[str] = Counter()
        self.holders: dict[str, str] = {}
        """Whose key each was when it last came. That decides where a request waits, and never what it may do."""
        self.lanes: WeakValueDictionary[tuple[str, Lane], asyncio.Semaphore] = WeakValueDictionary()


class Turn:
    """One request's place. Until its key is known, the key stands for the user."""

    def __init__(self, shares: Shares, secret: str) -> None:
        self._shares, self._key = shares, hashlib.sha256(secret.encode(errors="replace")).hexdigest()
        self._user: str | None = None
        self._place: asyncio.Semaphore | None = None

    async def begin(self) -> None:
        user = self._shares.holders.get(self._key, self._key)
        if self._shares.open[user] >= MAX_OPEN:
            raise RateLimited(f"You have {MAX_OPEN} requests open, which is the most. Wait for some to end.", 2)
        self._user = user
        self._shares.open[user] += 1
        await self.move_to("calls")

    async def belongs_to(self, user_id: str) -> None:
        if user_id != self._user:
            holders = self._shares.holders
            if len(holders) >= _REMEMBERED_KEYS:
                del holders[next(iter(holders))]
            holders[self._key] = user_id
            self.end()
            await self.begin()

    async def move_to(self, lane: Lane) -> None:
        self.step_aside()
        place = self._shares.lanes.setdefault((self._user or self._key, lane), asyncio.Semaphore(_PLACES[lane]))
        await place.acquire()
        self._place = place

    def step_aside(self) -> None:
        """For a request that only waits."""
        if self._place:
            self._place.release()
            self._place = None

    def end(self) -> None:
        self.step_aside()
        if self._user:
            self._shares.open[self._user] -= 1
            if not self._shares.open[self._user]:
                del self._shares.open[self._user]
            self._user = None
