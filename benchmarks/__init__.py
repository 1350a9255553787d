"""Speed and memory, as ratios to peers measured in the same run. `make bench ARGS=pairs` runs one group."""
