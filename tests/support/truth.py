"""What a simulated string really is at one moment, for tests and validation to compare with."""

from drivers.sim.backend import SimClock, SimSampler
from drivers.sim.plant import Plant
from drivers.sim.strings import StringCurve
from drivers.sim.untidy import Occasion
from hal import Sense


class Truth:
    def __init__(self, plant: Plant, channel: int, unix_time_s: float) -> None:
        self._plant, self._channel = plant, plant.channels[channel]
        self._time_s = time_s = unix_time_s - plant.spec.sky.start.timestamp()
        self._health = self._channel.health(time_s)
        self._occasion = self._channel.occasion(time_s)
        self.age_years = self._occasion.age_years
        # The roof's, from which each string and module departs a little.
        self.light_w_m2, self.temperature_c = plant.conditions(channel, time_s)

    def curve(self) -> StringCurve:
        """In that moment's uneven light and warmth."""
        return self._channel.curve(
            self.light_w_m2, self.temperature_c, self._health, self._occasion
        )

    def stc_curve(self, *, faults: bool = True, aged: bool = True) -> StringCurve:
        occasion = Occasion(self.age_years if aged else 0.0)
        return self._channel.curve(1000, 25, self._health if faults else (), occasion)

    def rs_ohm(self, *, faults: bool = True) -> float:
        """Cells and cable, at that moment's temperature."""
        health = self._health if faults else ()
        return self._channel.rs_ohm(self.temperature_c, health, self._occasion)

    def resistance_gain(self) -> float:
        """What that evening's gain errors multiply every measured resistance by."""
        sampler = SimSampler(self._plant, SimClock(self._plant))
        return sampler.resistance_gain(Sense.STRING, self._time_s)
