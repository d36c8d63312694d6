"""How the bus is measured: the PMU's noise, dropouts and latency, and where a spoof enters."""
