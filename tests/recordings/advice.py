"""Follow the advice in a refusal, as a user would."""

import re
import warnings

NUMBERS = [str(number) for number in range(1, 13)]
VALUES = {
    "column": [*NUMBERS, "2,3", "3,4"],
    "time_column": NUMBERS,
    "station_column": NUMBERS,
    "unit": ["deg", "rad", "hz", "mhz", "pu"],
    "time_unit": ["s", "ms", "us", "ns", "min", "h", "day"],
    "rate_hz": [30, 10, 1],
    "nominal_frequency_hz": [50, 60, 16.7],
    "day_first": [True, False],
    "decimal": [".", ","],
    "encoding": ["cp1251", "utf-8"],
    "start_s": [0.1, 35],
    "end_s": [1e9],
}
# What any file gives, if an option names a column that cannot be meant.
NO_PROGRESS = re.compile("has no column '|is taken for the time|is named as neither")


def advised(message):
    """The keywords that a message tells its reader to pass, in its order."""
    return re.findall(r"(\w+)= \(--", message.partition(" pass ")[2])


def cause(message):
    """A message without the lines, columns and values that it names."""
    return re.sub(r"'[^']*'|\d+", "", message)


def attempt(reader, path, options):
    """The result or else the message, and the warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            return reader(path, **options), [str(each.message) for each in said]
        except ValueError as error:
            return str(error), []


def check_advice(reader, path, options, message):
    """Each advised option has a value with which the file is read, or refused for another cause."""
    for keyword in advised(message):
        offered = re.findall(r"'([^']*)'", message.partition(" with one of ")[2])
        outcomes = (
            attempt(reader, path, options | {keyword: value})[0]
            for value in VALUES.get(keyword) or offered or ["1"]
        )
        picks_column = keyword.endswith("column") and not NO_PROGRESS.search(message)
        assert any(
            not isinstance(outcome, str)
            or not (
                cause(outcome) == cause(message) or (picks_column and NO_PROGRESS.search(outcome))
            )
            for outcome in outcomes
        ), f"{keyword}= is of no use after: {message}"
