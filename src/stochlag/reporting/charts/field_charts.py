"""A field as maps over space and time, and its motion at the sensor where it moves most."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Recording
from stochlag.mechanics.model import Model
from stochlag.prediction.reenactment import FieldReplicas
from stochlag.reporting.charts.motion_charts import time_label
from stochlag.reporting.drawing.chart import Chart, Curve, Map, Source, band
from stochlag.reporting.formulas.units import label_of
from stochlag.signal.fourier.spectra import periodogram
from stochlag.signal.screening import despiked

_PERIODS = 6  # of the strongest motion, that are shown
_FRAMES, _PLACES = 300, 100  # of a map


@dataclass(frozen=True, eq=False)
class Film:
    """The part of a field's first record that is shown."""

    model: Model
    space: np.ndarray
    sensor: int  # at which the field moves most
    place: str  # of that sensor, in words
    frames: np.ndarray  # the times that are shown
    values: np.ndarray  # over (frame, x)
    clock: float  # what the file's clock showed at the time 0

    @classmethod
    def of(cls, model: Model, record: Recording) -> Self:
        """Return the first few periods of the strongest motion."""
        assert record.space is not None
        (name,), batch = model.coordinates, record.loaders[0]()
        field = batch.signals[name][0]
        sensor = batch.liveliest_sensor(name)
        readings = despiked(batch.time, field[None, :, sensor])
        cycles = max(int(periodogram(readings).argmax()), _PERIODS)  # of the strongest motion, in the whole record
        last = (len(batch.time) - 1) * _PERIODS // cycles
        shown = np.unique(np.linspace(0, last, _FRAMES).round().astype(int))
        place = record.place_of(sensor)
        return cls(model, record.space, sensor, place, batch.time[shown], field[shown], start_time_of(record))

    @property
    def name(self) -> str:
        return self.model.coordinates[0]

    def map_of_the_data(self) -> Map:
        return self._map("The first record", self.values)

    def charts_of_the_model(self, replicas: FieldReplicas) -> list[Chart | Map]:
        """Return the map of one simulation, and the chart of them all beside the readings of one sensor."""
        runs, time = replicas.at_the_sensor, self.frames + self.clock
        paths = np.array([np.interp(self.frames, runs.time, run, left=np.nan) for run in runs.signals[self.name]])
        mean, std = paths.mean(axis=0), paths.std(axis=0, ddof=1)
        curves = [
            band(Source.MODEL, time, mean, std),
            Curve(Source.MODEL, time, mean),
            Curve(Source.DATA, time, self.values[:, self.sensor]),
        ]
        labels = time_label(self.model), label_of(self.model, self.name)
        return [
            self._map("The model, from the same start and with other noise", replicas.film),
            Chart(f"Motion of {self.name} at {self.place}", *labels, curves, is_wide=True),
        ]

    def _map(self, title: str, values: np.ndarray) -> Map:
        """Return a map in the same colours as the data's. The sensors may be uneven, so it interpolates them."""
        places = np.linspace(self.space[0], self.space[-1], _PLACES)
        even = np.array([np.interp(places, self.space, frame) for frame in values]).T
        middle = float(np.nanmedian(self.values))
        reach = float(np.nanquantile(np.abs(self.values - middle), 0.999))
        if abs(middle) < reach:
            middle, reach = 0.0, float(np.nanquantile(np.abs(self.values), 0.999))
        labels = time_label(self.model), label_of(self.model, "x"), label_of(self.model, self.name)
        return Map(title, *labels, self.frames + self.clock, places, even, (middle - reach, middle + reach), "RdBu_r")
