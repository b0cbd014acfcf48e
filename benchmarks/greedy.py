"""The greedy user of `python -m benchmarks.load --greedy`: everything at once, each kind of request again and again."""

import http.client
import json
import random
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from io import BytesIO
from typing import Any
from urllib.parse import urlsplit

import morphomodes as mm
from tests.support.site import User

FRAMES, L_MAX = 420, 64
ROOM = 3_000_000  # bytes left of the quota
PAUSE = 0.2  # seconds after each answer, so that the rate limit does not spare the server the work

Request = tuple[str, str, bytes | None, dict[str, str]]


@dataclass
class Greedy:
    address: str
    key: str
    modes: str
    flow: str
    job: str
    """One that keeps running, and reporting its progress."""
    marks: list[list[float]]
    answers: dict[str, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))

    @classmethod
    def prepare(cls, user: User, admin: User) -> "Greedy":
        tracks, file = mm.simulate_gastrula(cells=1000, frames=FRAMES), BytesIO()
        tracks.to_csv(file)
        dataset = user.upload(file.getvalue())["id"]
        modes, flow = user.start("modes", dataset=dataset, l_max=L_MAX, k=1000), user.start("flows", datasets=[dataset])
        user.finish(modes), user.finish(flow)
        job = user.start("analyses/defects", modes=modes["id"])["job"]["id"]
        user.ok("POST", "/v1/projects", json={"name": "greedy"}, headers={"Idempotency-Key": "used"})
        admin.ok(
            "PATCH", f"/v1/users/{user.name}", json={"storage_quota": user.ok("GET", "/v1/me")["storage_used"] + ROOM}
        )
        marks = [list(row) for row in tracks.table.sort("t").select("x", "y", "z").head(100).rows()]
        return cls(user.address, user.key, modes["id"], flow["id"], job, marks)

    def kinds(self) -> dict[str, tuple[int, Callable[[], Request]]]:
        """How many of each are open at any time, and the next one."""
        modes, flow, job = f"/v1/modes/{self.modes}", f"/v1/flows/{self.flow}", f"/v1/jobs/{self.job}"
        corners, as_json = f"{modes}/fields?latitudes=2&longitudes=2", {"Content-Type": "application/json"}
        unknown = json.dumps({f"{number:x}": 0 for number in range(100_000)}, separators=(",", ":")).encode()
        fates, reused = json.dumps({"positions": self.marks}).encode(), {"Idempotency-Key": "used"}

        def get(path: str) -> Callable[[], Request]:
            return lambda: ("GET", path, None, {})

        return {
            "event streams": (300, get(f"{job}/events")),
            "long polls": (20, get(f"{job}?wait=30")),
            "2 x 2 fields at a frame": (50, get(corners)),
            "2 x 2 fields between frames": (50, lambda: get(f"{corners}&t={random.uniform(1, 700)}")()),
            "spectra": (4, get(f"{modes}/spectra")),
            "the longest answer": (1, get(f"{modes}/values?end=133")),
            "an answer past the limit": (1, get(f"{modes}/values")),
            "a flow's lines": (2, get(f"{flow}/lines")),
            "a flow's fates": (2, lambda: ("POST", f"{flow}/fates", fates, as_json)),
            "lists": (2, get("/v1/jobs?limit=500")),
            "100,000 unknown keys": (4, lambda: ("POST", "/v1/modes", unknown, as_json)),
            "uploads with a used key": (1, lambda: ("POST", "/v1/datasets", bytes(2 * ROOM), reused)),
        }

    def run(self, seconds: float, limit: float) -> dict[str, Any]:
        """For `seconds` and until every kind has been answered, or else for `limit`. Gives the statuses by kind."""
        with User(self.address, self.key) as user:
            began, over, kinds = time.monotonic(), threading.Event(), self.kinds()
            for seed in range(20):
                self.answers["particle jobs"][user.post("/v1/particles", json={"seed": seed}).status_code] += 1
            askers = [(kind, request) for kind, (count, request) in kinds.items() for _ in range(count)]
            random.Random(0).shuffle(askers)
            for kind, request in askers:
                threading.Thread(target=self._repeat, args=(kind, request, over), daemon=True).start()
            while (spent := time.monotonic() - began) < limit and (
                spent < seconds or kinds.keys() - self.answers.keys()
            ):
                time.sleep(0.5)
            over.set()
        return {kind: dict(self.answers[kind]) for kind in ("particle jobs", *kinds)}

    def _repeat(self, kind: str, request: Callable[[], Request], over: threading.Event) -> None:
        while not over.is_set():
            method, path, body, headers = request()
            with closing(http.client.HTTPConnection(urlsplit(self.address).netloc, timeout=900)) as connection:
                try:
                    connection.request(method, path, body, {"Authorization": f"Bearer {self.key}", **headers})
                    response = connection.getresponse()
                    self.answers[kind][response.status] += 1
                    while response.read1(2**20) and not over.is_set():
                        pass
                except (OSError, http.client.HTTPException):
                    self.answers[kind][0] += 1
            time.sleep(PAUSE)
