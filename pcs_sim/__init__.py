"""Power-conditioner firmware that finds faults in solar strings at dusk."""
