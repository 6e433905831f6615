from dataclasses import replace

import pytest

import synth


@pytest.fixture(scope="session")
def spider():
    return synth.example("spider")


@pytest.fixture(scope="session")
def notched(spider):
    """The paper's notch on the stand-in, by the formula."""
    return synth.verify(spider.loop, spider.spec, "notch(27.5, 6.79, 2.38)", harmonics="hosidf")


@pytest.fixture(scope="session")
def judged(spider):
    """The whole controller with that notch, on a band so narrow that its verdict is quick."""
    spec = replace(spider.spec, band=(40, 40.1))
    result = synth.verify(spider.loop, spec, "notch(27.5, 6.79, 2.38)")
    return synth.export(result, 10_000, controller=True)
