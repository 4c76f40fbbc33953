"""A digest of the files that hold compiled code or its constants, taken when the package loads."""

import hashlib
from pathlib import Path

_FOLDERS = "core", "wavelet", "ratio", "tracking", "forecasting"
_SOURCES = ("_*.py", "monitoring/rolling_dfa.py", *(f"{folder}/*.py" for folder in _FOLDERS))


def source_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parent
    for pattern in _SOURCES:
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


DIGEST_AT_IMPORT = source_digest()
