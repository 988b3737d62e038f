"""Constants of nature and of crystalline silicon."""

from pcs_sim.values import NotMeasurable

BOLTZMANN_V_K = 8.617333262e-5
ZERO_C_K = 273.15
STC_K = 298.15
SILICON_EPSILON_V = 1.232
SILICON = ("", "c-si", "mono", "multi", "poly", "perc", "topcon", "hjt", "mono-c-si", "multi-c-si")


def epsilon_v(technology: str | None) -> float:
    if (technology or "").strip().lower() not in SILICON:
        raise NotMeasurable(f"the temperature law's ε is not known for {technology} cells")
    return SILICON_EPSILON_V
