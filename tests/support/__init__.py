"""What system tests, benchmarks and the demo share. The pytest fixtures are in conftest.py."""
