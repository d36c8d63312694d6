"""Running controllers through episodes, and the statistics of what they did."""
