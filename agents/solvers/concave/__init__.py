"""`sca` for a reward that is concave in the users' rates."""
