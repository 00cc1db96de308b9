"""What a run has to fit a field with."""

from dataclasses import dataclass

import numpy as np

from geoadjust_db.adjustment.control import ControlShifts
from geoadjust_db.arrays import Floats
from geoadjust_db.settings import Settings
from geoadjust_db.shift_field.fitting import Fit, fit_field
from geoadjust_db.shift_field.likelihood import Shifts
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.runs import run_inputs
from geoadjust_db.store.runs.shift_fields import Scope


@dataclass(frozen=True)
class Request:
    connection: Connection
    run_id: int
    settings: Settings
    scope: Scope
    box: Floats

    def fit(self, observed: Shifts) -> Fit:
        robust = self.settings.reweighting == "robust"
        return fit_field(observed, self.box, self.settings.flag_residual, robust=robust)

    def control_by_epoch(self) -> dict[int, ControlShifts]:
        epoch_ids = run_inputs.leaving_epochs(self.connection, self.run_id)
        return {
            one: run_inputs.control_shifts(self.connection, self.run_id, one) for one in epoch_ids
        }


def observed_shifts(starts: Floats, ends: Floats, sigmas: Floats) -> Shifts:
    return Shifts(starts, ends - starts, sigmas**2, np.zeros(len(starts), bool))
