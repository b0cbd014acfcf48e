"""Results put straight into a platform, where computing them would take too long."""

import numpy as np

import morphomodes as mm
from morphomodes.data import chebyshev
from morphomodes.data.layout import Layout
from morphomodes_platform import accounts, items
from morphomodes_platform.access import Caller
from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.storage.store import Measured, file_chunks
from morphomodes_platform.tables import File, new_id


def plant(backend, key, task, path):
    """The id of a finished item of this key's user, whose one file is this."""
    place, content = f"results/{new_id('planted')}/{path.name}", Measured(file_chunks(path))
    backend.store.write(place, content)
    with backend.database.write() as transaction:
        user = accounts.authenticate(transaction, key).owner
        caller = Caller(user.id, "", user.default_project_id, False, False, None)
        item = items.submit(transaction, caller, items.Order(task, {"planted": place}))
        file = File(name=path.name, key=place, size=content.size, sha256=content.sha256)
        lifecycle.succeed(transaction, item.job, lifecycle.Result({}, [], None, [file]))
        return item.id


def large_modes(frames, l_max, halves=16, n_max=12):
    """Simulated modes with all that `coarsen` stores. Polar order gives way to nematic order halfway."""
    rng, layout, times = np.random.default_rng(0), Layout(l_max), 2.0 * np.arange(frames)
    coefficients = 1e-3 * rng.normal(size=(1 + halves, n_max + 1, layout.size))
    coefficients[:, :2, [0, 2, 6]] += [[5, 1, 1], [0, -1, 1]]
    series = chebyshev.design_matrix(times, n_max) @ coefficients
    whole, drawn = series[0], series[1:]
    return mm.Modes(times, whole, 300, replicates=drawn, raw=1.01 * whole, raw_replicates=drawn, n_max=n_max, k=6.0)
