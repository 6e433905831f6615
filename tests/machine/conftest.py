import pytest

import synth


@pytest.fixture(scope="session")
def spider():
    return synth.example("spider")


@pytest.fixture(scope="session")
def notched(spider):
    """The paper's notch on the stand-in, by the formula."""
    return synth.verify(spider.loop, spider.spec, "notch(27.5, 6.79, 2.38)", harmonics="hosidf")
