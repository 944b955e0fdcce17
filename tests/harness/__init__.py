"""What the tests and the benchmarks run the bridge with. Everything here stays on loopback."""
