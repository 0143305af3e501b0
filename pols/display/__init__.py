"""What is shown on a terminal: progress bars and aligned tables."""
