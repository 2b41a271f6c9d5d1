"""From a command to stored runs: configuration, the runner, the store and sweeps."""
