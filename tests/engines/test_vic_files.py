import numpy as np
import pytest

from hydroda.engines.vic_files import Project, StateLayout
from hydroda.errors import DataError
from tests.support import shared


def test_a_state_file_is_written_as_it_was_read(tmp_path):
    text = "1997 01 15\n3 3\n7 0 1 0.5\n0 0 1.25 22.5 130.000001\n"
    (tmp_path / "state").write_text(text)
    layout, numbers = StateLayout.read(tmp_path / "state")
    layout.write(tmp_path / "again", numbers, np.datetime64("1997-01-15"))
    assert (tmp_path / "again").read_text() == text


def test_the_global_file_leads_to_every_file_that_vic_reads():
    project = Project(shared("data/blue_river/vic/global.txt"))
    assert len(project.files()) == 4 + 14
    assert all(path.is_file() for path in project.files())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("NLAYER 3", "NLAYER 2", "NLAYER other than 3"), ("SOIL soil.txt", "", "has no SOIL")],
)
def test_what_cannot_be_run_is_refused(tmp_path, old, new, message):
    (tmp_path / "global").write_text(
        shared("data/blue_river/vic/global.txt").read_text().replace(old, new)
    )
    with pytest.raises(DataError, match=message):
        Project(tmp_path / "global")
