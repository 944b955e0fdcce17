"""Mail bytes and an envelope in, jobs and refusals out. No I/O and no clock."""
