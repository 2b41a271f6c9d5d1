"""The stage of a run that learns a model from the observations, and what that costs."""

import pickle
import uuid
import warnings
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path

import cloudpickle

from trackbench.data import Observations, Scene, Uncalibrated
from trackbench.errors import InputWarning
from trackbench.models.model import Model
from trackbench.runs.config.pairs import content_of
from trackbench.runs.execution.meter import Meter, Watcher
from trackbench.runs.storage.checkpoints import Checkpoints

# The name of a run's calibration among its checkpoints.
CHECKPOINT = "calibration"

# A model, the seconds that it took to learn, and the warnings that were given.
_Record = tuple[Model, float, list[Warning | str]]


@dataclass(frozen=True, eq=False)
class CalibratedScene:
    """A scene that has its model. `seconds` is None if there was nothing to calibrate."""

    scene: Scene
    seconds: float | None = None
    compile_s: float = 0.0

    def added_to(self, costs: dict[str, float | None]) -> dict[str, float | None]:
        """A run's `costs` with those of this stage."""
        seconds = (self.seconds or 0.0) + (costs.get("calibration_s") or 0.0)
        compile_s = self.compile_s + (costs.get("compile_s") or 0.0)
        return costs | {"calibration_s": seconds or None, "compile_s": compile_s}


def without_model(scene: Scene) -> Scene:
    """The scene as `track` would read its saved movie or table: no model, start or resets."""
    seen = scene.observations
    if seen.needs_calibration or seen.model.learned:
        return scene
    bare = Observations.to_calibrate(
        seen.n_frames,
        movie=seen.movie,
        detections=seen.detections if seen.movie is None else None,
        frame_times=seen.frame_times,
    )
    return replace(scene, observations=bare, scoring=replace(scene.scoring, reset_distance=None))


def calibrated(scene: Scene) -> Scene:
    """`scene` with a model: its own, or one that is learned now. Nothing is timed or kept."""
    if not scene.observations.needs_calibration:
        return scene
    return _with_model(scene, _learn(scene.observations))


def calibrate_once(
    scene: Scene, shared: Path | None = None, checkpoints: Checkpoints | None = None
) -> CalibratedScene:
    """Calibrate a scene that needs it, or reuse the model, time and warnings of an earlier run.

    Args:
        scene: As its scenario built it.
        shared: The file in which all runs of this scene keep their one calibration.
        checkpoints: Where this run keeps it, in case it is interrupted.

    Returns:
        The scene with its model, and what that cost.
    """
    if not scene.observations.needs_calibration:
        return CalibratedScene(scene)
    compile_s = 0.0
    record = checkpoints.load(CHECKPOINT) if checkpoints else None
    if record is None:
        if shared and shared.is_file():
            record = pickle.loads(shared.read_bytes())
        else:
            record, compile_s = _learn_timed(scene.observations)
            if shared:
                _share(record, shared)
        if checkpoints:
            checkpoints.hold(CHECKPOINT, record)
    model, seconds, messages = record
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return CalibratedScene(_with_model(scene, model), seconds, compile_s)


def model_of_detections(seen: Observations) -> Model:
    """The model for linking the points of a detector that does not describe its own errors.

    The sensor is fitted together with a motion and a population, and explains the points only
    with them. So they replace those that were learned from the frames, with the values that the
    user fixed. A scene's own motion and population stay, since the tracker is to be told those.
    So do those of bodies and of volumes: bare points show neither a heading nor the scale of z.

    Args:
        seen: Frames, their model, and the detector's points.

    Returns:
        `seen.model` with a sensor.
    """
    from trackbench.calibration.movies.assemble import CalibratedModel
    from trackbench.calibration.tables.calibrate import calibrate_points
    from trackbench.calibration.tables.values import PointCalibration

    assert seen.detections is not None
    model = seen.model
    fixed = {}
    if isinstance(model, CalibratedModel):
        names = model.given & {field.name for field in fields(PointCalibration)}
        fixed = {name: getattr(model.calibration, name) for name in names}
    fit = calibrate_points(seen.detections, seen.n_frames, fixed, seen.frame_times)
    if not model.learned or content_of(seen) != "spots" or seen.n_axes != 2:
        return replace(model, sensor=fit.sensor)
    return replace(
        model,
        sensor=fit.sensor,
        motion=fit.motion,
        shared=fit.shared,
        population=fit.population,
        blind_frames=model.blind_frames | fit.blind_frames,
    )


def _learn(seen: Observations) -> Model:
    request: object = seen.model
    assert isinstance(request, Uncalibrated)
    if seen.movie is not None:
        from trackbench.calibration import calibrate_movie

        return calibrate_movie(seen.movie, request.fixed)
    from trackbench.calibration.tables.calibrate import calibrate_points

    assert seen.detections is not None
    return calibrate_points(seen.detections, seen.n_frames, request.fixed, seen.frame_times)


def _learn_timed(seen: Observations) -> tuple[_Record, float]:
    """The calibration's record, and the seconds spent compiling, which its time leaves out."""
    meter = Meter(Watcher())
    with warnings.catch_warnings(record=True) as caught, meter.running():
        warnings.simplefilter("always", InputWarning)
        model = _learn(seen)
    readings = meter.readings()
    record = (model, readings["runtime_s"], [warning.message for warning in caught])
    return record, readings["compile_s"]


def _share(record: _Record, file: Path) -> None:
    # If it cannot be saved, the next run only has to calibrate for itself.
    with suppress(OSError, TypeError, pickle.PicklingError):
        partial = file.with_name(uuid.uuid4().hex)
        partial.write_bytes(cloudpickle.dumps(record))
        partial.replace(file)


def _with_model(scene: Scene, model: Model) -> Scene:
    learned = replace(model, learned=True)
    return replace(scene, observations=replace(scene.observations, model=learned))
