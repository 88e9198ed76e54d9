"""Normalises the spellings of units."""

import re
import unicodedata

# °, ³, ² and µ as they look in Windows-1252 after a DOS or Mac code page, or after UTF-8.
_MISREAD = str.maketrans("ø¡ºüýæ", "°°°32u", "Ââ")
_UNIT = re.compile(
    r"[cmnu]?m(/s2?)?|ft|feet|met(er|re)s?|(m3|ft3|l|mc)(/s|\.?s-1)|cfs|cumecs?|%"
    r"|[mnu]?s(onds)?|min|h|hz|1?/min|br?pm|[mk]?g|gal|vmu|lb|mmhg|kpa|[mu]?v|[nu]t"
    r"|deg(rees)?[cf]?|(deg|rad)/s|rad|dps|(utc|gmt)[-+\d:]*"
)


def unit_key(unit: str) -> str:
    """Return a unit's canonical spelling: `m/s²` and `M/SEC^2` both give `m/s2`."""
    plain = unicodedata.normalize("NFKC", unit.translate(_MISREAD)).lower()
    plain = re.sub(r"[\s^*]", "", plain.replace("μ", "u").replace("°", "deg"))
    return plain.replace("sec", "s").replace("/s/s", "/s2")


def is_unit(text: str) -> bool:
    return len(text) < 20 and _UNIT.fullmatch(unit_key(text)) is not None
