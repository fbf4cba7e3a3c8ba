"""`./run bench`. To add a benchmark, write a module like wire.py and list it in __main__.py."""
