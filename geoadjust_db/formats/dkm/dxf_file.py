"""Open a DXF file, however an editor has saved it."""

import codecs
import io
import logging
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ezdxf.filemanagement import dxf_stream_info, read, readfile
from ezdxf.lldxf.const import DXFError
from ezdxf.lldxf.validator import is_binary_dxf_file

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.vector.folders import MapFile

LARGEST_DXF = 512 * 2**20

# ezdxf lets these through from a file that ends or goes wrong in an unexpected place.
_DAMAGE = (DXFError, ValueError, LookupError, StopIteration, OverflowError, struct.error)

logging.getLogger("ezdxf").addHandler(logging.NullHandler())


@contextmanager
def model_space(file: MapFile) -> Iterator[Iterable[Any]]:
    """The entities. ezdxf's audit is not run: it drops each insert whose block is not defined."""
    try:
        if file.path.stat().st_size > LARGEST_DXF:
            raise GeoAdjustError(f"{file.shown} is larger than {LARGEST_DXF / 2**20:g} MiB.")
        if is_binary_dxf_file(str(file.path)):
            yield readfile(file.path, errors="replace").modelspace()
        else:
            yield read(_lines(_decoded(file.path.read_bytes()))).modelspace()
    except OSError as error:
        raise GeoAdjustError(f"Cannot read {file.shown}: {error.strerror or error}.") from None
    except _DAMAGE as error:
        cause = " ".join(str(error).split()).rstrip(".") or "it ends too early"
        raise GeoAdjustError(
            f"{file.shown} is no DXF, or is cut short or damaged: {cause:.200}."
        ) from None


def _decoded(content: bytes) -> str:
    """Text in a code page is hardly ever valid UTF-8, so UTF-8 goes before what the header says."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        stated = dxf_stream_info(_lines(content.decode("latin-1"))).encoding
        return content.decode(stated, "replace")


def _lines(text: str) -> io.StringIO:
    return io.StringIO("".join(f"{line.rstrip()}\n" for line in io.StringIO(text, newline=None)))
