"""The diagnosis centre [0073]: many sites, each in a store of its own."""
