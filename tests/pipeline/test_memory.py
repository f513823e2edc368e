"""The memory that each job asks for, beside what it was measured to use."""

import re
from pathlib import Path

import pytest
from project import SPRING, plan_of, snakemake, write

from stochlag.pipeline.load import Load

FIELD = """format: 1
coordinates: [u]
lagrangian: u_t**2/2 - 2*u_x**2
volatility: {u: 2}
field: {length: 5, intervals: 1000, ends: fixed}
sampling: {realizations: 4, duration: 0.6, step: 5.0e-4}
prediction: {duration: 0.6, realizations: 50}
"""


def test_the_requests_cover_what_a_large_field_was_measured_to_use(folder):
    write("system/field", FIELD)
    write("system/film", FIELD.replace("4, duration: 0.6", "1, duration: 3"))
    field, film = plan_of(systems="field"), plan_of(systems="film")
    for load, used in [(field.predict_load("field"), 5122), (field.figures_load(), 618), (film.report_load(), 1468)]:
        assert 1.2 * used < load.megabytes(1) < 1500 + 2 * used


def test_every_job_that_reads_a_large_file_asks_for_more(folder):
    with open("lab.csv", "wb") as file:
        file.truncate(10**9)
    write("system/lab", "format: 1\ndata: lab.csv\n")
    plan = plan_of(systems="lab")
    for load in (plan.shard_load("lab"), plan.whole_load("lab"), plan.predict_load("lab"), plan.report_load()):
        assert load.megabytes(1) > 10_000


def test_the_least_request_covers_a_modal_analysis():
    assert Load().megabytes(1) > 1.2 * 1100


@pytest.mark.exhaustive
def test_a_long_prediction_stays_within_its_request(folder):
    write(
        "system/spring",
        SPRING.replace("step: 0.01", "step: 0.0001") + "prediction: {duration: 18000, realizations: 50}",
    )
    output = snakemake(folder, "results/spring/truth/prediction.zarr").stdout
    requested = int(re.findall(r"mem_mb=(\d+)", output)[0])
    used = int(re.findall(r"(\d+) MB", Path("logs/spring/truth/prediction.log").read_text())[0])
    assert 1500 < used < requested < 3 * used
