"""PSS/E dynamics files: their records, the machine that a unit's records give, and the fleet."""
