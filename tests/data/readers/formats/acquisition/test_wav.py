"""WAV files."""

import pytest
import scipy.io.wavfile
from format_samples import T, X, Y, assert_holds, opened, save_wav


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_samples_are_parts_of_full_scale(path, width):
    save_wav(path, width)
    assert_holds(opened(path), tolerance=2.0 ** (-8 * width), x1=X, x2=Y)


def test_wav_floats_stay_as_they_are(path):
    scipy.io.wavfile.write(path, 50, 3 * X)
    assert_holds(opened(path), x=3 * X)
    assert_holds(opened(path, rate=100), time=T / 2, x=3 * X)


def test_a_lone_channel_answers_to_the_name_that_it_gets(path):
    scipy.io.wavfile.write(path, 50, X)
    assert opened(path, accelerations=["x"]).channels == ("x_tt",)
