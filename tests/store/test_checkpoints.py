import datetime as dt
import os

import numpy as np

from flexagg.model.schedule import Schedule
from flexagg.store.checkpoints import Checkpoints


class Removing:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.remove, (str(self.path),)


def test_data_comes_back_and_code_is_never_run(tmp_path):
    checkpoints, runs = Checkpoints(tmp_path), Schedule(*np.ones((4, 2)))
    checkpoints.write_objects("data", {dt.date(2024, 1, 1): runs})
    assert checkpoints.read_objects("data")[dt.date(2024, 1, 1)].power_kw.tolist() == [1, 1]
    assert checkpoints.read_objects("other inputs") is None

    (victim := tmp_path / "victim").touch()
    checkpoints.write_objects("code", Removing(victim))
    assert checkpoints.read_objects("code") is None
    assert victim.exists()
