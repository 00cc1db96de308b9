"""DXF as the DKM has it, written without ezdxf: no header, no tables, no block definitions."""

from itertools import pairwise

import numpy as np

SHEET = np.array([625.0, 500.0])


class Sheet:
    def __init__(self, origin=(0, 0)):
        self.origin, self.tags = np.array(origin, float), []

    def _at(self, xy):
        east, north = (self.origin + xy).tolist()
        return [(10, east), (20, north), (30, 0.0)]

    def line(self, layer, *vertices, closed=False):
        """A vertex may have the bulge of the next segment as its third value."""
        self.tags += [(0, "POLYLINE"), (8, layer), (66, 1), (70, int(closed))]
        for vertex in vertices:
            self.tags += [(0, "VERTEX"), (8, layer), *self._at(vertex[:2])]
            self.tags += [(42, bulge) for bulge in vertex[2:]]
        self.tags.append((0, "SEQEND"))
        return self

    def insert(self, layer, block, xy, text, tag):
        self.tags += [(0, "INSERT"), (8, layer), (66, 1), (2, block), *self._at(xy)]
        self.tags += [(0, "ATTRIB"), (8, layer), *self._at(np.add(xy, 0.8)), (40, 1.0)]
        self.tags += [(1, text), (2, tag), (0, "SEQEND")]
        return self

    def number(self, xy, text, legal=False, district="63243"):
        return self.insert("GN", "GN1G" if legal else "GN1", xy, text, district)

    def text(self, layer, xy, text):
        self.tags += [(0, "TEXT"), (8, layer), *self._at(xy), (40, 2.0), (1, text)]
        return self

    def write(self, path):
        tags = [(0, "SECTION"), (2, "ENTITIES"), *self.tags, (0, "ENDSEC"), (0, "EOF")]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            "".join(f"{code:3}\r\n{value}\r\n" for code, value in tags).encode("cp1252")
        )
        return path


def sheet_of(xy):
    return tuple(np.floor(np.divide(xy, SHEET)).astype(int).tolist())


def cut_at_borders(xy, decimals=3):
    """The pieces of a polyline, each with its sheet. The cuts are rounded."""
    pieces = []
    for start, end in pairwise(np.asarray(xy, float)):
        stops = [start, end]
        if sheet_of(start) != sheet_of(end):
            low, high = np.sort([sheet_of(start), sheet_of(end)], axis=0)
            shares = {
                (border * SHEET[axis] - start[axis]) / (end[axis] - start[axis])
                for axis in (0, 1)
                for border in range(low[axis] + 1, high[axis] + 1)
            }
            stops[1:1] = [
                (start + t * (end - start)).round(decimals) for t in sorted(shares - {0, 1})
            ]
        for one, other in pairwise(stops):
            sheet = sheet_of((one + other) / 2)
            if not pieces or pieces[-1][0] != sheet:
                pieces.append((sheet, [one]))
            pieces[-1][1].append(other)
    return pieces


SQUARE = [(10, 10), (30, 10), (30, 30), (10, 30)]


def one_parcel(origin=(0, 0)):
    return Sheet(origin).line("GG", *SQUARE, closed=True).number((20, 20), "12/3")
