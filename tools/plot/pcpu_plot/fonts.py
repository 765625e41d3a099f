"""Finds fonts for the characters of users' names."""
# mypy: disable-error-code="import"

import functools
from typing import Optional

import matplotlib
from matplotlib import font_manager

DEFAULT_FAMILY = "DejaVu Sans"


def _has(path: str, char: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(char)))
    except (OSError, RuntimeError):  # a damaged font, or one of bitmaps
        return False


def _family_has(family: str, char: str) -> bool:
    return _has(font_manager.findfont(
        font_manager.FontProperties(family=[family])), char)


@functools.cache
def _system_fonts() -> list[str]:
    """matplotlib's own list is a cache, which lacks fonts installed since."""
    return sorted(font_manager.findSystemFonts(),
                  key=lambda path: ("Serif" in path, "Bold" in path, path))


@functools.cache
def _find_family(char: str) -> Optional[str]:
    for path in _system_fonts():
        if _has(path, char):
            font_manager.fontManager.addfont(path)
            family: str = font_manager.get_font(path).family_name
            if _family_has(family, char):
                return family
    return None


def provide(char: str) -> bool:
    """Whether text that is made from now on, in this figure, can show `char`."""
    families = matplotlib.rcParams["font.family"]
    if any(_family_has(family, char) for family in families):
        return True
    # Before 3.6, matplotlib draws with the first family alone.
    if getattr(matplotlib, "__version_info__", ())[:2] < (3, 6):
        return False
    if family := _find_family(char):
        matplotlib.rcParams["font.family"] = [*families, family]
    return family is not None
