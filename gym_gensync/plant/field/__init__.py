"""Real machines with the industry's standard governors and exciter, beside a bus that wanders."""
