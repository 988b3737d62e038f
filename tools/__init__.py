"""Programs for developers: `make validate`, `make bench` and `make docs`."""
