"""What an SMS is. Plain values and functions, with no I/O."""
