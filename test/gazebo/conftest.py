import pytest

from autocalib.simulation.gazebo.installation import GazeboMissingError, find_gazebo


@pytest.fixture(scope="session")
def gazebo():
    try:
        return find_gazebo()
    except GazeboMissingError as error:
        pytest.skip(f"GAZEBO WAS NOT RUN. {error}")
