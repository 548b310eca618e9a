"""What a second core gives, on dask's threads and on a cluster of processes."""

import dask
import synthetic
from distributed import Client
from measure import row, seconds
from support import influenza_data, influenza_fit

import xhhh4 as xh


def workloads():
    fit, times = influenza_fit("B2"), influenza_data().time[312:]
    return {
        "104 rolling refits": lambda: fit.one_step_ahead(times),
        "scoring 8,000 paths": lambda: (
            fit.simulate(8000, times, seed=1, chunks=250).hhh4.scores().compute()
        ),
    }


def report(name, one, two):
    floor = 1.6
    row(
        f"two cores: {name}",
        f"{one / two:.2f} x ({one:.2f} s, {two:.2f} s)",
        f"{floor} x",
        one >= floor * two,
    )


def on_threads(work, count):
    with dask.config.set(num_workers=count), xh.set_options(threads=count):
        return seconds(work)[0]


def threads():
    ds, model, _ = synthetic.random_intercept_case(50, 60, 520)
    fit, times = influenza_fit("B2"), influenza_data().time[312:]
    everything = workloads() | {
        "simulating 4,000 paths": lambda: fit.simulate(4000, times, seed=1),
        "one fit of 3,000 units": lambda: ds.hhh4.model(**model).fit(),
    }
    for name, work in everything.items():
        work()
        turns = [(on_threads(work, 1), on_threads(work, 2)) for _ in range(5)]
        report(f"{name}, threads", *sorted(turns, key=lambda turn: turn[0] / turn[1])[2])


def processes():
    times = {}
    for count in (1, 2):
        with Client(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ):
            for name, work in workloads().items():
                work()
                times.setdefault(name, []).append(seconds(work, 5)[0])
    for name, (one, two) in times.items():
        report(f"{name}, worker processes", one, two)
