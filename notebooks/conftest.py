"""nbval compares every output but figures and the error stream, where progress bars print their timings."""


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
