"""What a run leaves behind: its folder, signals, metrics and digest."""
