"""Units as headers spell them."""

import math
import re
import unicodedata

_SPELLINGS: dict[str, dict[float, str]] = {
    "time": {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millis milliseconds",
        1e-6: "us μs usec micros microseconds",
        1e-9: "ns nanos nanoseconds",
        60.0: "min minutes",
        3600.0: "h hours",
    },
    "length": {
        1.0: "m metre metres meter meters",
        1e3: "km kilometres kilometers",
        1e-2: "cm",
        1e-3: "mm",
        0.3048: "ft feet",
        0.9144: "yd yards",
        1609.344: "mi miles",
    },
    "speed": {
        1.0: "mps m_s m_sec m_s_1",
        1 / 3.6: "kmh km_h kph kmph km_hr km_h_1",
        0.44704: "mph mi_h",
        1852 / 3600: "kn kt knots",
    },
    "turn rate": {
        1.0: "dps deg_s deg_sec degs degps degrees_s degrees_sec degrees_second deg_s_1",
        1e-3: "mdps",
        1 / 3600: "dph deg_h",
        180 / math.pi: "rad_s rads radps rad_sec radians_s radians_sec radians_second rad_s_1",
        0.18 / math.pi: "mrad_s",
    },
    "angle": {1.0: "deg degree degrees", 180 / math.pi: "rad radians"},
    "voltage": {1.0: "v volts", 1e-3: "mv"},
    "frequency": {1.0: "hz", 1e3: "khz"},
}

UNITS = {
    spelling: (quantity, factor)
    for quantity, factors in _SPELLINGS.items()
    for factor, spellings in factors.items()
    for spelling in spellings.split()
}
"""For each spelling, as `words_of` leaves it: what it measures, and its size in that quantity's first unit."""


def words_of(header: str) -> str:
    """A header without its letter case and punctuation: `Yaw rate (°/s)` becomes `yaw_rate_deg_s`."""
    text = unicodedata.normalize("NFKC", header.replace("°", " deg ").replace("º", " deg ")).casefold()
    return "_".join(word for word in re.findall(r"[^\W_]+", text) if word not in ("per", "in"))


def split_unit(header: str) -> tuple[str, str | None]:
    """The name, with its words run together, and the unit that ends the header if one does."""
    words = words_of(header).split("_")
    for start in range(1, len(words)):
        if (unit := "_".join(words[start:])) in UNITS:
            return "".join(words[:start]), unit
    return "".join(words), None


_PREFIXES = {"": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "K": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIX_WORDS = {"kilo": "k", "milli": "m", "micro": "u", "nano": "n"}
_BASES = {
    "V": r"v(?:olts?|dc|ac)?",
    "A": r"a(?:mps?|mperes?)?",
    "s": r"s(?:ecs?|econds?)?",
    "Hz": r"hz|sa?/s|sps|samples/s(?:ec)?",
}


def _measure_of(unit: str) -> tuple[str, float]:
    """An instrument's unit as V, A, s or Hz, and its size in that: `mV` is `("V", 0.001)`. Any other is `("", 1)`."""
    unit = unicodedata.normalize("NFKC", unit).strip()
    for word, letter in _PREFIX_WORDS.items():
        unit = re.sub(f"(?i)^{word}", letter, unit)
    for base, spelling in _BASES.items():
        if match := re.fullmatch(f"(?i)([gmkuμnp]??)(?:{spelling})", unit):
            # Only a rate is ever in millions here, so MV and MS are mV and ms in capitals, and mhz is MHz.
            prefix = match[1].upper() if base == "Hz" else match[1].lower().replace("μ", "u")
            if prefix in _PREFIXES and (prefix != "p" or base == "s"):
                return base, _PREFIXES[prefix]
    quantity, factor = UNITS.get(unit.lower(), ("", 1.0))
    return ("s", factor) if quantity == "time" else ("", 1.0)
