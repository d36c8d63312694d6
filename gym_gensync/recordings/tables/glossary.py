"""Put the words of a column's name into English, so that every other rule needs one language."""

import re
from functools import lru_cache

# One letter is a unit only where units stand: in brackets, or after a comma or a stroke.
_UNIT = r"(?:(?<=[(\[,/])|(?<=, )){}(?=[)\],]|$)"
_WORDS = {
    "rocof": "频率变化率",
    "angle": "[aáâ]ngulo|угол|кут|相角|角度|相位角?",
    "frequency": "частот[аы]|频率",
    "deviation": "отклонение|偏差",
    "magnitude": "модуль|амплитуда|幅值|有效值",
    "voltage": "напряжени[ея]|напруг[аи]|电压",
    "current": "тока?|电流",
    "reactive": "реактивная|无功",
    "power": "мощность|нагрузка|功率|负荷",
    "time": "время|时间|时刻",
    "date": "дата|日期",
    "phase": "фаз[аы]|相",
    "pos": "прям(?:ая|ой)|正序",
    "neg": "обратн(?:ая|ой)|负序",
    "zero": "нулев(?:ая|ой)|零序",
    "seq": "посл[а-я]*",
    "bus": "шин[аы]?|母线",
    "line": "линия|线路",
    "deg": "(?<![a-z])(?:graus|grados|degrés?)|град(?:ус[а-я]*)?|" + _UNIT.format("度"),
    "rad": "рад(?:иан[а-я]*)?|弧度",
    "mhz": "мгц|毫赫兹?",
    "hz": "гц|赫兹?",
    "pu": r"о\.е\.?|标幺值?",
    "kv": "кв|千伏",
    "v": "вольт|" + _UNIT.format("(?:в|伏特?)"),
    "ka": "ка|千安",
    "a": "ампер|" + _UNIT.format("(?:а|安培?)"),
    "kw": "квт|千瓦",
    "mw": "мвт|兆瓦",
    "w": "вт|" + _UNIT.format("瓦特?"),
    "ms": "мс|毫秒",
    "s": "сек|秒|" + _UNIT.format("с"),
}
# Chinese has no spaces between its words, but a Cyrillic word must stand whole.
_WHOLE = "(?<![а-я])(?:{})(?![а-я])"
_FOREIGN = re.compile(_WHOLE.format("|".join(f"(?P<{w}>{form})" for w, form in _WORDS.items())))
# The phases are often written with the Cyrillic letters that look like A, B and C.
_PHASES = re.compile(_WHOLE.format("[авс]{1,2}"))
_ALIKE, _MARKS = str.maketrans("авс", "abc"), str.maketrans("（），", "(),")


@lru_cache(maxsize=4096)
def english(name: str) -> str:
    """A name in lower case, with the words that are known here in English."""
    marked = _FOREIGN.sub(lambda word: f"\0{word.lastgroup}\0", name.casefold().translate(_MARKS))
    spaced = re.sub(r"(?<=\w)\0+(?=\w)", " ", marked).replace("\0", "")
    return _PHASES.sub(lambda letters: letters[0].translate(_ALIKE), spaced)


def code_page(head: bytes) -> str:
    """The Windows code page in which the start of a file has the most words that are known here."""

    def known(page: str) -> int:
        words = _FOREIGN.finditer(head.decode(page, "replace").casefold())
        return sum(len(word[0].encode()) for word in words)

    return max(("cp1252", "cp1251", "gb18030"), key=known)
