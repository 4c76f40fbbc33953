"""A Prometheus query as a live feed, by its range API."""

import base64
import http.client
import json
import math
import time
from collections.abc import Iterator
from typing import Any
from urllib import error, parse, request

import numpy as np

from streamlrd.core.limits import LARGEST
from streamlrd.io.reading.feeds import WAIT
from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.monitoring.rows import Batch

_MOST_POINTS = 10_000  # For each series in one request. The API refuses over 11,000.
_TIMEOUT, _LONGEST_PAUSE = 30.0, 60.0  # seconds
_SETTLING = 10.0  # A sample is stamped when its scrape starts, and that may take this long.
_LONGEST_REPLY = 1 << 28  # bytes


class _TooMuchError(Exception):
    """The server, or this reader, will not take so many samples at once."""


def public_url(url: str) -> str:
    """Without any user and password."""
    parts = parse.urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl().rstrip("/")


def _key(labels: dict[str, str]) -> str:
    """As PromQL writes a series."""
    pairs = ",".join(
        f"{name}={json.dumps(labels[name], ensure_ascii=False)}"
        for name in sorted(labels)
        if name != "__name__"
    )
    return labels.get("__name__", "") + (f"{{{pairs}}}" if pairs or not labels else "")


def _as_batch(result: list[dict[str, Any]]) -> Batch:
    keys = [
        key for series in result for key in [_key(series["metric"])] * len(series.get("values", ()))
    ]
    points = [point for series in result for point in series.get("values", ())]
    times, values = np.array(points, float).reshape(-1, 2).T
    order = np.argsort(times, kind="stable")
    values = np.where(np.abs(values) <= LARGEST, values, np.nan)
    return Batch(values[order], times[order], [keys[k] for k in order.tolist()])


class PrometheusSeries:
    """Has the members of `LiveSeries`. It starts `history` steps back, or where it was saved."""

    junk, time_kind = 0, "utc"

    def __init__(
        self, url: str, query: str, step: float, history: int, saved: dict[str, Any]
    ) -> None:
        parts = parse.urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ReadError("--prometheus takes a URL such as http://localhost:9090")
        if step < 0.001:
            raise ReadError("--step must be at least 1ms")
        self._url, self._query, self._step = public_url(url), query, step
        self._headers = {}
        if parts.username:
            login = parse.unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        is_local = parts.hostname in ("localhost", "127.0.0.1", "::1")
        self._opener = request.build_opener(request.ProxyHandler({} if is_local else None))
        self._next: int = saved.get("next", self._newest() - history + 1)  # In steps since 1970.
        self._points, self._has_answered = _MOST_POINTS, False
        self._warnings: list[str] = []
        self.failures = 0

    def _newest(self) -> int:
        return math.floor((time.time() - min(self._step, _SETTLING)) / self._step)

    def _fetch(self, first: int, last: int) -> Batch:
        span = {"start": f"{first * self._step:.3f}", "end": f"{last * self._step:.3f}"}
        asked = parse.urlencode({"query": self._query, **span, "step": f"{self._step:g}"})
        call = request.Request(f"{self._url}/api/v1/query_range?{asked}")
        for name, value in self._headers.items():
            call.add_unredirected_header(name, value)
        try:
            with self._opener.open(call, timeout=_TIMEOUT) as reply:
                body = reply.read(_LONGEST_REPLY)
        except error.HTTPError as refusal:
            with refusal:
                said = refusal.read(2000).decode("utf-8", "replace")
            if "too many samples" in said or "exceeded maximum" in said:
                raise _TooMuchError(said) from None
            if refusal.code in (400, 401, 403, 404, 422) and not self._has_answered:
                raise ReadError(
                    f"{self._url} refused the query with {refusal.code}: {quoted(said, 300)}"
                ) from None
            raise
        if len(body) == _LONGEST_REPLY:
            raise _TooMuchError("the reply is too long")
        return _as_batch(json.loads(body)["data"]["result"])

    def batches(self) -> Iterator[Batch | None]:
        pause, retry_at = 0.0, 0.0
        while True:
            last = min(self._newest(), self._next + self._points - 1)
            if last < self._next or time.monotonic() < retry_at:
                time.sleep(WAIT)
                yield None
                continue
            try:
                batch = self._fetch(self._next, last)
            except ReadError:
                raise
            except (
                _TooMuchError,
                OSError,
                http.client.HTTPException,
                ValueError,
                LookupError,
                TypeError,
            ) as fault:
                if isinstance(fault, _TooMuchError | TimeoutError) and last > self._next:
                    self._points = (last - self._next + 1) // 2
                else:
                    pause = min(2 * pause or 0.5, _LONGEST_PAUSE)
                    self.failures, retry_at = self.failures + 1, time.monotonic() + pause
                    self._warnings.append(
                        f"cannot query {self._url} ({fault}); trying again in {pause:g} s"
                    )
                yield None
                continue
            if not (len(batch.values) or self._has_answered):
                self._warnings.append("the query matches no series yet")
            self._next, self._has_answered, pause = last + 1, True, 0.0
            yield batch if len(batch.values) else None

    def position(self) -> dict[str, Any]:
        return {"next": self._next}

    def warnings(self) -> list[str]:
        found, self._warnings = self._warnings, []
        return found

    def notices(self, final: bool = False) -> list[str]:
        return []

    def troubles(self) -> dict[str, tuple[int, str]]:
        return {}

    def finish(self) -> None:
        """It holds nothing back."""

    def close(self) -> None:
        """Each request has its own connection."""
