"""The built-in methods, masks, samplings and metrics, and how a user's own take their place."""
