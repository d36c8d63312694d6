"""A window for ``render_mode="human"``. Without a display it shows nothing, and takes no time."""

import time

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray


class Window:
    def __init__(self, frame: NDArray[np.uint8], frames_per_s: int) -> None:
        height, width, _ = frame.shape
        self._figure = plt.figure(figsize=(width / 100, height / 100), dpi=100)
        self._image = self._figure.figimage(frame)
        self._period_s, self._shown = 1 / frames_per_s, time.monotonic()
        self._on_screen = self._figure.canvas.required_interactive_framework is not None
        if self._on_screen:
            self._figure.show()

    def show(self, frame: NDArray[np.uint8]) -> None:
        self._image.set_data(frame)
        if self._on_screen and plt.fignum_exists(self._figure.number):
            self._figure.canvas.draw_idle()
            wait_s = self._shown + self._period_s - time.monotonic()
            self._figure.canvas.start_event_loop(max(wait_s, 1e-3))
            self._shown = time.monotonic()

    def close(self) -> None:
        plt.close(self._figure)
