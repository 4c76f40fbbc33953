"""Formats that other libraries read. Each is refused by name, with the way to load it."""

import re
from pathlib import Path

from streamlrd.io.reading.options import ReadError

_WFDB = "a WFDB record", "wfdb.rdsamp"
_BY_FIRST_BYTES = {
    rb"(0 {7}|\xffBIOSEMI)[ -~]{160}\d\d\.\d\d\.\d\d": ("an EDF recording", "pyedflib or mne"),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", "xarray"),
    rb"\x89HDF\r\n": ("an HDF5 or NetCDF-4 file", "h5py or xarray"),
    rb"MATLAB 7\.3": ("a version 7.3 MAT file", "h5py or mat73"),
    rb"[A-Z0-9]{11}\d{6}[A-Z][A-Z0-9]{3}[-\d ]{4}\d": (
        "GHCN's fixed-width layout",
        "pandas.read_fwf",
    ),
    # A header: the record's name and its count of signals, then a line for each signal's file.
    rb"(#.*\n)*[\w-]+ \d+( .*)?\r?\n(#.*\n)*[\w-]+\.(dat|mat) \d": _WFDB,
}


def refuse_other_formats(path: Path, head: bytes) -> None:
    found = next((own for mark, own in _BY_FIRST_BYTES.items() if re.match(mark, head)), None)
    # WFDB's signals are bare integers, and are known only by the header beside them.
    if path.suffix.lower() in (".dat", ".atr") and path.with_suffix(".hea").is_file():
        found = _WFDB
    if found:
        raise ReadError(
            "this is {}, which streamlrd does not read: load it with {}, "
            "then pass the array to streamlrd or convert it to .npy".format(*found)
        )
