"""When each trial was, and what it was: events, labels, epochs and inputs."""
