"""Positions and areas on the Earth, in WGS 84 degrees."""

import math
import re
from dataclasses import dataclass
from typing import Self

EARTH_RADIUS_M = 6_371_008.8
_PAIR = re.compile(r"[(,]\s*([-+.\deE]+)\s+([-+.\deE]+)")
"""Matches a longitude and a latitude. A height after them is ignored."""


@dataclass(frozen=True, kw_only=True)
class Point:
    """A position on the Earth.

    Attributes:
        latitude: Degrees north, from -90 to 90.
        longitude: Degrees east, from -180 to 180.

    Raises:
        ValueError: If either is out of range.

    Example:
        >>> Point(latitude=43.616, longitude=13.519).wkt
        'POINT(13.519 43.616)'
    """

    latitude: float
    longitude: float

    def __post_init__(self) -> None:
        if not (-90 <= self.latitude <= 90 and -180 <= self.longitude <= 180):
            raise ValueError(
                f"latitude {self.latitude}, longitude {self.longitude} is not on the Earth: "
                "latitude runs from -90 to 90 and longitude from -180 to 180"
            )

    def distance_m(self, other: "Point") -> float:
        """Return the great-circle distance to `other`, in metres."""
        here, there = math.radians(self.latitude), math.radians(other.latitude)
        east = math.radians(other.longitude - self.longitude)
        haversine = (
            math.sin((there - here) / 2) ** 2
            + math.cos(here) * math.cos(there) * math.sin(east / 2) ** 2
        )
        return 2 * EARTH_RADIUS_M * math.asin(min(1.0, math.sqrt(haversine)))

    @property
    def wkt(self) -> str:
        """The point as Well-Known Text, longitude first."""
        return f"POINT({_pair(self)})"

    @classmethod
    def from_wkt(cls, text: str) -> Self:
        """Parse a WKT `POINT`, or raise `ValueError`. A height is ignored."""
        (point,) = _points(text, "POINT")
        return cls(latitude=point.latitude, longitude=point.longitude)


@dataclass(frozen=True)
class Area:
    """A polygon without holes, less than half the globe wide. Test a point with `in`.

    Attributes:
        corners: The corners in order, without repeating the first.

    Raises:
        ValueError: If there are fewer than three corners.

    Example:
        >>> home = Point(latitude=43.616, longitude=13.519)
        >>> home in Area.around(Point(latitude=43.62, longitude=13.52), radius_m=1000)
        True
    """

    corners: tuple[Point, ...]

    def __post_init__(self) -> None:
        if len(self.corners) < 3:
            raise ValueError("an area needs at least three corners")

    @classmethod
    def around(cls, centre: Point, radius_m: float) -> Self:
        """Return a polygon that encloses a circle, so that no point within it is left out.

        Args:
            centre: The circle's centre.
            radius_m: Its radius, in metres.
        """
        sides = 36
        reach = radius_m / math.cos(math.pi / sides) / EARTH_RADIUS_M
        start = math.radians(centre.latitude)
        corners = []
        for side in range(sides):
            bearing = 2 * math.pi * side / sides
            sine = math.sin(start) * math.cos(reach)
            sine += math.cos(start) * math.sin(reach) * math.cos(bearing)
            east = math.atan2(
                math.sin(bearing) * math.sin(reach) * math.cos(start),
                math.cos(reach) - math.sin(start) * sine,
            )
            longitude = _wrapped(centre.longitude + math.degrees(east))
            latitude = math.degrees(math.asin(sine))
            corners.append(Point(latitude=round(latitude, 6), longitude=round(longitude, 6)))
        return cls(tuple(corners))

    def __contains__(self, point: Point) -> bool:
        # Longitudes count from the first corner, so an area may straddle the antimeridian.
        origin = self.corners[0].longitude
        ring = [(_wrapped(c.longitude - origin), c.latitude) for c in self.corners]
        x, y = _wrapped(point.longitude - origin), point.latitude
        crossings = sum(
            (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0)
            for (x0, y0), (x1, y1) in zip(ring, [*ring[1:], ring[0]], strict=True)
        )
        return crossings % 2 == 1

    @property
    def wkt(self) -> str:
        """The polygon as Well-Known Text, longitude first."""
        return f"POLYGON(({', '.join(map(_pair, (*self.corners, self.corners[0])))}))"

    @classmethod
    def from_wkt(cls, text: str) -> Self:
        """Parse a WKT `POLYGON`, or raise `ValueError`."""
        points = _points(text, "POLYGON")
        return cls(tuple(points[:-1] if points[0] == points[-1] else points))


def _wrapped(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _pair(point: Point) -> str:
    return f"{float(point.longitude)!r} {float(point.latitude)!r}"


def _points(text: str, kind: str) -> list[Point]:
    pairs = _PAIR.findall(text)
    if not text.lstrip().upper().startswith(kind) or not pairs:
        raise ValueError(f"{text!r} is not a WKT {kind} of longitude-latitude pairs")
    return [Point(latitude=float(y), longitude=float(x)) for x, y in pairs]
