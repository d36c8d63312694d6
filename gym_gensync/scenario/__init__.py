"""What is drawn for an episode: start, load, spoof and noise, as frozen, validated data."""
