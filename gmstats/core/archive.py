"""The container of saved results: a zip of one JSON document and arrays (docs/file-format.md)."""

import datetime
import json
import math
import os
import secrets
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gmstats.core.checks import expect
from gmstats.support import limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

FORMAT = "gmstats"
VERSION = 2
_DOCUMENT = "document.json"
_ARRAYS = "arrays.bin"
_MEMORY_A_JSON_BYTE = 10  # as Python objects
_COPIES_OF_ARRAYS = 2  # the bytes that were read, and the arrays made from them
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


def _encode(value: Any, arrays: list[Array], sizes: list[int]) -> Any:
    """Return the value as JSON holds it. Arrays go to `arrays`, and their ends to `sizes`."""

    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays, sizes) for item in items]

    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": str(value)}
    if isinstance(value, list):
        return each(value)
    if isinstance(value, tuple):
        return {"$tuple": each(value)}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return dict(zip(value, each(value.values())))
        return {"$pairs": each([key, item] for key, item in value.items())}
    if isinstance(value, np.ndarray) and value.dtype.kind in _DTYPES:
        dtype = _DTYPES[value.dtype.kind]
        arrays.append(np.ascontiguousarray(value, dtype).ravel())
        sizes.append(sizes[-1] + arrays[-1].nbytes)
        return {"$array": [dtype, list(value.shape), sizes[-2]]}
    if isinstance(value, pd.Interval):
        return {"$interval": each([value.left, value.right, value.closed])}
    if isinstance(value, pd.Period):
        return {"$period": [str(value), value.freqstr]}
    if isinstance(value, datetime.timedelta):
        return {"$duration": pd.Timedelta(value).isoformat()}
    if isinstance(value, datetime.date):
        return {"$time" if isinstance(value, datetime.datetime) else "$date": value.isoformat()}
    raise InputError(
        f"{quote(value)} is a {type(value).__name__}, which cannot be saved as a name or level. "
        "Convert it to text before fitting."
    )


def write(file: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Write beside the target and rename, so that a failure leaves an earlier file whole."""
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path, not {type(file).__name__}.")
    arrays: list[Array] = []
    sizes = [0]
    document = _encode({"format": FORMAT, "version": VERSION, **content}, arrays, sizes)
    text = json.dumps(document, allow_nan=False).encode()
    _require_size(len(text), sizes[-1])
    target = Path(file).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to save into.")
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as stream:
            with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bundle:
                bundle.writestr(_DOCUMENT, text)
                with bundle.open(_ARRAYS, "w", force_zip64=True) as member:
                    for array in arrays:
                        member.write(array.view(np.uint8).data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _require_size(text_bytes: int, array_bytes: int) -> None:
    remedy = "The file is too large; save a single model or a shorter path."
    limits.require_at_most(text_bytes, limits.SAVED_JSON_BYTES, "bytes of JSON unpacked", remedy)
    limits.require_at_most(text_bytes + array_bytes, limits.SAVED_BYTES, "bytes unpacked", remedy)
    needed = _MEMORY_A_JSON_BYTE * text_bytes + _COPIES_OF_ARRAYS * array_bytes
    limits.require_memory(needed, "The unpacked file", remedy)


class _Decoder:
    """The hook that turns each JSON object back into what `_encode` made it from."""

    def __init__(self, buffer: bytes) -> None:
        self._buffer = buffer
        self._used = 0

    def _array(self, dtype: str, shape: list[int], offset: int) -> Array:
        expect(dtype in _DTYPES.values() and min(shape, default=0) >= 0, "an array's header")
        expect(offset == self._used, "overlapping arrays")  # or a small file could claim any size
        values = np.frombuffer(self._buffer, dtype, math.prod(shape), offset)
        self._used += values.nbytes
        return values.reshape(shape).astype(values.dtype.newbyteorder("="))

    def __call__(self, item: dict[str, Any]) -> Any:
        match list(item.items()):
            case [("$array", [dtype, shape, offset])]:
                return self._array(dtype, shape, offset)
            case [("$float", text)]:
                return float(text)
            case [("$tuple", items)]:
                return tuple(items)
            case [("$pairs", pairs)]:
                return dict(pairs)
            case [("$interval", [left, right, closed])]:
                return pd.Interval(left, right, closed)
            case [("$period", [text, frequency])]:
                return pd.Period(text, frequency)
            case [("$duration", text)]:
                return pd.Timedelta(text)
            case [("$time", text)]:
                return pd.Timestamp(text)
            case [("$date", text)]:
                return datetime.date.fromisoformat(text)
        return item


def read(stream: Any) -> dict[str, Any]:
    """Return the document of an open file, whose sizes are checked before it is unpacked."""
    with zipfile.ZipFile(stream) as bundle:
        sizes = {member.filename: member.file_size for member in bundle.infolist()}
        expect(_DOCUMENT in sizes, "it is some other zip file")
        _require_size(sizes[_DOCUMENT], sum(sizes.values()) - sizes[_DOCUMENT])

        def unpack(name: str) -> bytes:
            with bundle.open(name) as member:
                return member.read(sizes[name] + 1)  # never more than the header admits to

        text = unpack(_DOCUMENT)
        header = json.loads(text)
        expect(header["format"] == FORMAT, "it is another program's")
        if header["version"] > VERSION:
            raise InputError(
                f"The file has format version {header['version']}, from a newer gmstats; this one "
                f"reads up to version {VERSION}. Upgrade gmstats."
            )
        expect(header["version"] in range(1, VERSION + 1), "an unknown version")
        return json.loads(text, object_hook=_Decoder(unpack(_ARRAYS)))
