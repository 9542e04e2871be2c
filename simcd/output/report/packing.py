"""Arrays as compressed text inside the page. data.js unpacks each when it is first needed."""

import base64
import zlib
from typing import Any

import numpy as np

Packed = dict[str, Any]


def packed(values: np.ndarray, dtype: str) -> Packed:
    """All first bytes come first, then all second ones, and so on, which compresses far better."""
    planes = np.ascontiguousarray(values, f"<{dtype}").reshape(-1, 1).view(np.uint8).T
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    content = compressor.compress(planes.tobytes()) + compressor.flush()
    return {"type": dtype, "bytes": base64.b64encode(content).decode()}


def rounded(values: np.ndarray) -> Packed:
    """To four digits or so. The low bits that are dropped take no room."""
    bits = np.asarray(values, "<f4").view("<u4")
    kept = (bits + np.uint32(1 << 10)) & np.uint32(0xFFFFF800)
    return packed(np.where(np.isfinite(values), kept, bits).view("<f4"), "f4")


def size_of(content: Any) -> int:
    """The bytes of all that is packed within it."""
    if isinstance(content, dict):
        return len(content["bytes"]) if "bytes" in content else size_of(list(content.values()))
    return sum(map(size_of, content)) if isinstance(content, list) else 0
