"""Maximum likelihood for many problems at once."""
