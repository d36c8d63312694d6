"""Okabe and Ito's palette, which most colour-blind readers can tell apart."""

BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY, PALE_GREY, PALE_GREEN = "#222222", "#888888", "#dddddd", "#d3efe6"
SERIES = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
OUTCOMES = {"safe": GREEN, "unsafe": RED, "open": GREY}
