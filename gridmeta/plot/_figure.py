"""A matplotlib Figure that finds fonts for names in other alphabets. Importing this loads matplotlib."""

import unicodedata
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

# This font has every character, but only as a box that names its alphabet.
_LAST_RESORT = "Last Resort"


class FigureForNames(Figure):
    """Gives each text, when it is drawn, further installed fonts for the characters that its own lacks."""

    def draw(self, renderer: Any) -> None:
        for text in self.findobj(Text):
            if not text.get_text().isascii() or not text.get_text().isprintable():
                _make_legible(text)
        super().draw(renderer)


def _make_legible(text: Text) -> None:
    # A carriage return or a tab has no glyph.
    characters = [
        " " if one != "\n" and unicodedata.category(one) in ("Cc", "Cs") else one for one in text.get_text()
    ]
    text.set_text("".join(characters))
    own = _characters_of(str(font_manager.findfont(text.get_fontproperties())))
    families = [_family_with(one) for one in sorted(set(characters) - {"\n"}) if ord(one) not in own]
    text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *filter(None, families)])))


@cache
def _family_with(character: str) -> str | None:
    for font in font_manager.fontManager.ttflist:
        if not font.name.startswith(_LAST_RESORT) and ord(character) in _characters_of(font.fname):
            return font.name
    return None


@cache
def _characters_of(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # the font has been removed, or is damaged
        return frozenset()
