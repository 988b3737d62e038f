"""Programs that measure the product: `make validate` and `make bench`."""
