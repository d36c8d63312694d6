"""The README's picture: two controllers in one spoofed episode.

python benchmarks/readme_picture.py
"""

from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from gym_gensync import Scenario
from gym_gensync.evaluation.lineup import make_job
from gym_gensync.evaluation.report.video import gif, trace_frames
from gym_gensync.evaluation.trace import trace_episode
from gym_gensync.rendering.colours import INK
from gym_gensync.rendering.synchroscope import HEIGHT, WIDTH

CAPTIONS = {"autosync": "autosync trusts the PMU", "robust": "robust tells spoof from load"}
SEED = 2
CAPTION_HEIGHT = 44
PICTURE = Path(__file__).parents[1] / "docs" / "spoofed.gif"


def main() -> None:
    job = make_job(list(CAPTIONS), Scenario())
    films = [trace_frames(trace_episode(job, side, SEED), job.scenario) for side in (0, 1)]
    blank = Image.new("RGB", (2 * WIDTH, CAPTION_HEIGHT + HEIGHT), "white")
    for side, caption in enumerate(CAPTIONS.values()):
        middle = ((side + 0.5) * WIDTH, CAPTION_HEIGHT / 2)
        ImageDraw.Draw(blank).text(middle, caption, INK, ImageFont.load_default(22), "mm")
    frames = [blank.copy() for _ in max(films, key=len)]
    for number, frame in enumerate(frames):
        for side, film in enumerate(films):
            frame.paste(film[min(number, len(film) - 1)], (side * WIDTH, CAPTION_HEIGHT))
    # A viewer that does not animate shows the first frame, so the ending comes first too.
    PICTURE.write_bytes(gif([frames[-1], *frames]))


if __name__ == "__main__":
    main()
