"""The paper's machines: second-order, with rippled damping, in detail, or on a recording."""
