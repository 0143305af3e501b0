"""Complete least-squares problems: the paper's Gaussian ones, and users' own."""
