"""A Prometheus query as a live feed, by its range API."""

import base64
import http.client
import json
import math
import os
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib import error, parse, request

import numpy as np

from streamlrd.core.limits import LARGEST
from streamlrd.io.reading.feeds import WAIT
from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.monitoring.rows import Batch

_MOST_POINTS = 10_000  # For each series in one request. The API refuses over 11,000.
_TIMEOUT, _LONGEST_PAUSE = 30.0, 60.0  # seconds
_SETTLING = 10.0  # A sample is stamped when its scrape starts, and that may take this long.
_SECRET = "STREAMLRD_PROMETHEUS_SECRET"
_LONGEST_REPLY = 1 << 28  # bytes


class _TooMuchError(Exception):
    """The server, or this reader, will not take so many samples at once."""


class _EvaluationError(Exception):
    """The query is well formed, but fails at some step of the range."""


class Login(NamedTuple):
    """A secret is the password of the URL's user, or else a bearer token."""

    secret_file: Path | None = None
    ca_file: Path | None = None

    def header(self, url: parse.SplitResult) -> str | None:
        """The file is read for each request, since tokens are rotated."""
        given = self.secret_file.read_text() if self.secret_file else os.environ.get(_SECRET, "")
        if not (secret := given.strip()).isprintable() or not (url.username or secret.isascii()):
            raise ReadError("the secret must be one line of plain text")
        if not url.username:
            return f"Bearer {secret}" if secret else None
        login = f"{parse.unquote(url.username)}:{secret or parse.unquote(url.password or '')}"
        return f"Basic {base64.b64encode(login.encode()).decode()}"


def _reason(said: str) -> str:
    with suppress(ValueError, LookupError, TypeError):
        said = str(json.loads(said)["error"])
    return quoted(said, 300)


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
        self,
        url: str,
        query: str,
        step: float,
        history: int,
        saved: dict[str, Any],
        login: Login | None = None,
    ) -> None:
        parts = parse.urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ReadError("--prometheus takes a URL such as http://localhost:9090")
        if step < 0.001:
            raise ReadError("--step must be at least 1ms")
        self._url, self._query, self._step = public_url(url), query, step
        self._parts, self._login = parts, login or Login()
        self._login.header(parts)  # A missing file is an error now, and an outage later.
        trusted = ssl.create_default_context(cafile=self._login.ca_file)
        is_local = parts.hostname in ("localhost", "127.0.0.1", "::1")
        self._opener = request.build_opener(
            request.ProxyHandler({} if is_local else None), request.HTTPSHandler(context=trusted)
        )
        self._next: int = saved.get("next", self._newest() - history + 1)  # In steps since 1970.
        self._points, self._has_answered = _MOST_POINTS, False
        self._warnings: list[str] = []
        self.failures = self._failures_before = 0  # The second is as of the last answer.
        self._most_points, self._cautions = _MOST_POINTS, set[str]()

    def _newest(self) -> int:
        return math.floor((time.time() - min(self._step, _SETTLING)) / self._step)

    def _fetch(self, first: int, last: int) -> Batch:
        span = {"start": f"{first * self._step:.3f}", "end": f"{last * self._step:.3f}"}
        asked = parse.urlencode({"query": self._query, **span, "step": f"{self._step:g}"})
        call = request.Request(f"{self._url}/api/v1/query_range?{asked}")
        if header := self._login.header(self._parts):
            call.add_unredirected_header("Authorization", header)
        try:
            with self._opener.open(call, timeout=_TIMEOUT) as reply:
                body = reply.read(_LONGEST_REPLY)
        except error.HTTPError as refusal:
            with refusal:
                said = refusal.read(2000).decode("utf-8", "replace")
            if "too many samples" in said or "exceeded maximum" in said:
                raise _TooMuchError(said) from None
            if refusal.code == 422:
                raise _EvaluationError(_reason(said)) from None
            if refusal.code in (400, 401, 403, 404) and not self._has_answered:
                raise ReadError(
                    f"{self._url} refused the query with {refusal.code}: {_reason(said)}"
                ) from None
            raise OSError(f"{refusal.code}: {_reason(said)}") from None
        if len(body) == _LONGEST_REPLY:
            raise _TooMuchError("the reply is too long")
        answer = json.loads(body)
        batch = _as_batch(answer["data"]["result"])
        cautions = {quoted(str(each), 300) for each in answer.get("warnings") or ()}
        self._warnings += [f"{self._url} warns: {own}" for own in sorted(cautions - self._cautions)]
        self._cautions = cautions
        return batch

    def _fail(self, words: str) -> None:
        """An episode of failures is told at its start, and at its end."""
        self._warnings += [words] * (self.failures == self._failures_before)
        self.failures += 1

    def _succeed(self, last: int) -> None:
        if count := self.failures - self._failures_before:
            self._warnings.append(f"{self._url} answers again, after {count} failure(s)")
        self._next, self._has_answered, self._failures_before = last + 1, True, self.failures
        self._points = min(2 * self._points, self._most_points)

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
            except _EvaluationError as fault:
                self._points = max((last - self._next + 1) // 2, 1)
                if last == self._next:
                    self._fail(f"steps at which the query fails count as missing: {fault}")
                    self._next += 1
                yield None
                continue
            except (
                _TooMuchError,
                OSError,
                http.client.HTTPException,
                ValueError,
                LookupError,
                TypeError,
            ) as fault:
                if isinstance(fault, _TooMuchError | TimeoutError) and last > self._next:
                    self._points = self._most_points = (last - self._next + 1) // 2
                else:
                    pause = min(2 * pause or 0.5, _LONGEST_PAUSE)
                    retry_at = time.monotonic() + pause
                    self._fail(f"cannot query {self._url} ({fault}); trying again")
                yield None
                continue
            if not (len(batch.values) or self._has_answered):
                self._warnings.append("the query matches no series yet")
            self._succeed(last)
            pause = 0.0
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
