"""What the emulators share: their side of the line, the server that puts them on ports, and the bench."""
