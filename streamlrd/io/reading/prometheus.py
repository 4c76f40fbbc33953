"""A Prometheus query as a live feed, by its range API."""

import base64
import json
import math
import os
import re
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib import parse, request

import numpy as np
import urllib3

from streamlrd.core.arrays import LARGEST
from streamlrd.io.reading.feeds import WAIT
from streamlrd.io.reading.options import ReadError, quoted
from streamlrd.monitoring.rows import Batch

_MOST_POINTS = 10_000  # For each series in one request. The API refuses over 11,000.
_TIMEOUT = 30.0  # seconds
# urllib3 sets each pause, but the waiting is done here, so that a signal is noticed meanwhile.
_AFTER_AN_ANSWER = urllib3.Retry(None, backoff_factor=0.25, backoff_max=60, retry_after_max=3600)
_ONE_TRY = urllib3.Retry(None, False, False, 10, other=0, respect_retry_after_header=False)
_SETTLING = 10.0  # A sample is stamped when its scrape starts, and that may take this long.
_SECRET = "STREAMLRD_PROMETHEUS_SECRET"
_LONGEST_REPLY = 1 << 28  # bytes
# No answer, too long a range, too large a reply, a failure at some step, and a proxy's timeout.
_BY_RANGE, _UNEVALUATED = (0, 400, 413, 422, 504), 422
_HISTOGRAMS = (
    "the query gives native histograms, which were left out because they are not numbers: "
    "wrap it in histogram_quantile, histogram_avg or histogram_count"
)

_NO_API = (
    "the reply is a page, and not Prometheus's JSON. If it is a login page, give --secret-file; "
    "otherwise check the URL"
)
_SHORTEST_SECRET = 4  # Shorter parameters would blank out ordinary words.
_ROWS_AT_ONCE = 2500


class _QueryError(Exception):
    """A query that got no answer. `status` is 0 if the server gave none."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status
        self.may_be_the_range = bool(re.search("timed out|deadline exceeded", reason)) or (
            status in _BY_RANGE and "parse error" not in reason
        )


class Login(NamedTuple):
    """A secret is the password of the URL's user, or else a bearer token."""

    secret_file: Path | None = None
    ca_file: Path | None = None

    def secret(self) -> str:
        """The file is read for each request, since tokens are rotated."""
        given = self.secret_file.read_text() if self.secret_file else os.environ.get(_SECRET, "")
        return given.strip()

    def header(self, url: parse.SplitResult) -> str | None:
        if not (secret := self.secret()).isprintable() or not (url.username or secret.isascii()):
            raise ReadError("the secret must be one line of plain text")
        if not url.username:
            return f"Bearer {secret}" if secret else None
        login = f"{parse.unquote(url.username)}:{secret or parse.unquote(url.password or '')}"
        return f"Basic {base64.b64encode(login.encode()).decode()}"


def _reason(said: str) -> str:
    with suppress(ValueError, LookupError, TypeError):
        said = str(json.loads(said)["error"])
    return quoted(said, 300)


def _split(url: str) -> parse.SplitResult:
    """A password may hold a bare /, ? or #, unless what comes before that reads as a host."""
    scheme, _, rest = url.partition("://")
    login, at, place = rest.rpartition("@")
    if re.match(r"[^:/?#@]*(:\d+)?[/?#]", login):
        raise ReadError("the URL's @ can be read in two ways: write @ as %40, and / as %2F, in it")
    try:
        parts = parse.urlsplit(f"{scheme}://{parse.quote(login, ':%')}{at}{place}")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts
    except ValueError:  # Its message would quote the URL.
        pass
    raise ReadError("--prometheus takes a URL such as http://localhost:9090")


def public_url(url: str) -> str:
    """Without any user, password or parameters, which may all be secret."""
    parts = _split(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}".rstrip("/")


def _pool_for(url: parse.SplitResult, ca_file: Path | None) -> urllib3.PoolManager:
    """Through any proxy that the environment names, unless the server is on this machine."""
    trusted, host = ssl.create_default_context(cafile=ca_file), url.netloc.rpartition("@")[2]
    is_direct = url.hostname in ("localhost", "127.0.0.1", "::1") or request.proxy_bypass(host)
    if is_direct or not (proxy := request.getproxies().get(url.scheme)):
        return urllib3.PoolManager(ssl_context=trusted)
    named = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
    headers = urllib3.make_headers(proxy_basic_auth=named.auth and parse.unquote(named.auth))
    return urllib3.ProxyManager(named.url, proxy_headers=headers, ssl_context=trusted)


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
        parts = _split(url)
        if step < 0.001:
            raise ReadError("--step must be at least 1ms")
        self._url, self._query, self._step = public_url(url), query, step
        self._parts, self._login = parts, login or Login()
        self._given, self._not_before = parse.parse_qsl(parts.query), 0.0
        self._login.header(parts)  # A missing file is an error now, and an outage later.
        self._pool, self._retry = _pool_for(parts, self._login.ca_file), _AFTER_AN_ANSWER
        self._next: int = saved.get("next", self._newest() - history + 1)  # In steps since 1970.
        self._points, self._has_answered = _MOST_POINTS, False
        self._warnings: list[str] = []
        self.failures = self._failures_before = 0  # The second is as of the last answer.
        self._cautions, self._leap = set[str](), 1

    def _newest(self) -> int:
        return math.floor((time.time() - min(self._step, _SETTLING)) / self._step)

    def _ask(self, fields: dict[str, str]) -> bytes:
        url = f"{self._url}/api/v1/query_range?{parse.urlencode([*self._given, *fields.items()])}"
        login = self._login.header(self._parts)
        options: dict[str, Any] = {"retries": _ONE_TRY, "timeout": _TIMEOUT}
        options["headers"] = {"Authorization": login} if login else {}
        try:
            with self._pool.request("GET", url, preload_content=False, **options) as reply:
                body = reply.read(_LONGEST_REPLY)
        except urllib3.exceptions.ReadTimeoutError:
            raise _QueryError(0, f"no answer in {_TIMEOUT:g} s") from None
        except urllib3.exceptions.HTTPError as fault:
            cause = fault.__cause__ or fault  # urllib3's own words may quote the URL.
            raise ConnectionError(self._without_secrets(str(cause))) from None
        if reply.status >= 300:
            with suppress(urllib3.exceptions.InvalidHeader):
                self._not_before = time.monotonic() + (self._retry.get_retry_after(reply) or 0)
            said = self._without_secrets(body[:2000].decode("utf-8", "replace"))
            raise _QueryError(reply.status, _reason(said))
        if len(body) == _LONGEST_REPLY:
            raise _QueryError(0, "the reply is too long")
        return body

    def _fetch(self, first: int, last: int) -> Batch:
        span = {"start": f"{first * self._step:.3f}", "end": f"{last * self._step:.3f}"}
        body = self._ask({"query": self._query, **span, "step": f"{self._step:g}"})
        if not body.lstrip().startswith(b"{"):
            raise _QueryError(200, _NO_API)
        answer = json.loads(body)
        result = answer["data"]["result"]
        cautions = {
            f"{self._url} {verb}: {quoted(str(each), 300)}"
            for field, verb in (("warnings", "warns"), ("infos", "notes"))
            for each in answer.get(field) or ()
        }
        if any("histograms" in series for series in result):
            cautions.add(_HISTOGRAMS)
        elif not (result or self._has_answered):
            cautions.add("the query matches no series yet")
        self._warnings += sorted(cautions - self._cautions)
        self._cautions = cautions
        return _as_batch(result)

    def _without_secrets(self, text: str) -> str:
        """A server may quote the request back."""
        given = (value for _, value in self._given if len(value) >= _SHORTEST_SECRET)
        secrets = [*given, parse.unquote(self._parts.password or ""), self._login.secret()]
        for secret in filter(None, secrets):
            text = text.replace(secret, "…").replace(parse.quote_plus(secret), "…")
        return text

    def _fail(self, words: str) -> None:
        """An episode of failures is told at its start and at its end, and its pauses grow."""
        self._warnings += [words] * (self.failures == self._failures_before)
        self.failures += 1
        if self._retry.get_backoff_time() < self._retry.backoff_max:  # Each adds to its history.
            self._retry = self._retry.increment()
        self._not_before = max(self._not_before, time.monotonic() + self._retry.get_backoff_time())

    def _succeed(self, last: int) -> None:
        if count := self.failures - self._failures_before:
            self._warnings.append(f"{self._url} answers again, after {count} failure(s)")
        self._next, self._has_answered, self._failures_before = last + 1, True, self.failures
        self._retry = _AFTER_AN_ANSWER
        self._points = min(self._points + 1 + self._points // 4, _MOST_POINTS)

    def _poll(self, newest: int) -> Batch | None:
        """One request; None if it failed. A refused range is halved, down to a single step.

        In a stretch of steps that cannot be evaluated, single steps are tried at leaps that double,
        and halve again once they pass its end. So its cost is the logarithm of its length.
        """
        first = min(self._next + self._leap - 1, newest)
        last = first if self._leap > 1 else min(first + self._points - 1, newest)
        try:
            batch = self._fetch(first, last)
        except _QueryError as fault:
            if last > first and fault.may_be_the_range:
                self._points = (last - first + 1) // 2
                return _as_batch([])
            if fault.status == _UNEVALUATED:
                self._fail(f"steps at which the query fails count as missing: {fault}")
                self._next, self._leap = last + 1, 2 * (last + 1 - self._next)
            elif fault.status in (200, 400, 401, 403, 404) and not self._has_answered:
                verb = "answered" if fault.status == 200 else "refused"
                raise ReadError(
                    f"{self._url} {verb} the query with {fault.status}: {fault}"
                ) from None
            else:
                self._fail(
                    f"cannot query {self._url} ({fault.status or 'failed'}: {fault}); trying again"
                )
            return None
        except (OSError, ValueError, LookupError, TypeError) as fault:
            if isinstance(fault, ReadError):
                raise
            self._fail(f"cannot query {self._url} ({fault}); trying again")
            return None
        if first > self._next:
            self._leap = (first - self._next + 1) // 2
            return _as_batch([])
        self._leap = 1
        self._succeed(last)
        return batch

    def batches(self) -> Iterator[Batch | None]:
        while True:
            if (newest := self._newest()) < self._next or time.monotonic() < self._not_before:
                time.sleep(WAIT)
                yield None
            elif (batch := self._poll(newest)) and len(batch.values):
                yield from self._in_pieces(batch)
            else:
                yield None

    def _in_pieces(self, batch: Batch) -> Iterator[Batch]:
        """Whole steps at a time, so that a long history leaves room for signals and scrapes."""
        steps, after, start = np.rint(np.asarray(batch.times) / self._step), self._next, 0
        while start < len(steps):
            stop = int(
                np.searchsorted(steps, steps[min(start + _ROWS_AT_ONCE, len(steps)) - 1], "right")
            )
            self._next = after if stop == len(steps) else int(steps[stop])
            yield batch[start:stop]
            start = stop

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
        self._pool.clear()
