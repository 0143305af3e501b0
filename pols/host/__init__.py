"""The computer that pols runs on: its file system, memory and processor."""
