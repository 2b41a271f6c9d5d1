"""A count of the blobs in a movie that owes nothing to its calibration, set beside its tracks.

A wrong model can leave a residual that it takes for noise: it may allow for its misfit, put spots
into the background, or follow the gaps between them. A plain search for round blobs of every size
and both polarities shares none of those choices.
"""

from typing import NamedTuple

import numpy as np

from trackbench.calibration.movies.blobs import RoundBlobs, find_round_blobs, sigma_of
from trackbench.calibration.movies.sample import few_of, without_gaps
from trackbench.inference.neighbours import nearest_in_frame
from trackbench.inference.peaks import nearest_pixels
from trackbench.support.arrays import Array
from trackbench.support.filters import gaussian_blur

# The noise of a camera next to never makes a blob of this many standard errors.
CLEAR_BLOB = 5.5
# A point is on a blob within this many pixels, plus the blob's sigma.
ON_BLOB_PX = 1.0
# A blob within this many sigmas of a tracked one may be its edge, its ring or its wing.
OWN_SIGMAS = 3.0
# Blobs are of one kind if their scales differ by no more than this, a factor of 1.4 in width.
ALIKE_SCALES = 1
# A blob is as clear as the tracked ones if it is clearer than this share of them.
FAINT_QUANTILE = 0.25
# The model has not explained a blob if the residual keeps this share of its height.
LEFT_SHARE = 0.5
# A blob's surround is read in this many directions.
SIDES = 8
# It is read this many sigmas out, where a spot has faded and a close neighbour has not begun.
SURROUND_SIGMAS = 2.5
# On its brightest side, a spot still drops by this share of its mean drop.
LEAST_DROP = 0.3
# Fewer blobs than this give no share and no median.
FEWEST_BLOBS = 10
# Spots that patch a wrong shape lie within this many sigmas of the blob.
WING_SIGMAS = 6.0
# Beyond this share of blobs without a track, the model describes only a part of the objects.
MOST_LEFT = 1 / 3
# But if its own search finds this share of them, it is the tracker that left them out.
LEAST_ADMITTED = 0.5
# Right fits leave under 0.05 of blobs of the opposite polarity.
MOST_CONTRARY = 0.2
# Close pairs make one blob, which puts up to a quarter of the points of right tracks beside it.
MOST_SURPLUS = 0.5


class Census(NamedTuple):
    """What the search found in a few frames, which hold so many track `points`.

    `left` counts the clear blobs that have no track and are still in the residual, and `contrary`
    those of the opposite polarity that are as clear as the tracked ones. `surplus` counts the
    points that lie beside a clear blob, but on none. `inversion` is the energy of the clearest
    blobs of the opposite polarity, over that of as many tracked ones.
    """

    points: int
    left: int
    contrary: int
    surplus: int
    inversion: float

    @property
    def missed(self) -> float:
        """The share of the spots that have no track."""
        return self._share(self.left)

    @property
    def is_inverted(self) -> bool:
        """Whether the objects seem to have the polarity that was not tracked."""
        return self.inversion > 1 or self._share(self.contrary) > MOST_CONTRARY

    def _share(self, count: int) -> float:
        return count / (count + self.points) if count >= FEWEST_BLOBS else 0.0

    def hides_spots(self, admitted: float) -> bool:
        """Whether the model is blind to many spots. It sees the share `admitted` as untracked."""
        return self.missed > MOST_LEFT and admitted < LEAST_ADMITTED * self.missed

    def objection(self, admitted: float = 0.0) -> str | None:
        """Why the fit is not to be believed, if it is not. `admitted` is as for `hides_spots`."""
        if self.is_inverted:
            return "clear blobs of the opposite contrast have no track"
        if self.hides_spots(admitted):
            return f"{self.missed:.0%} of the clear blobs have no track"
        if self.surplus >= max(FEWEST_BLOBS, MOST_SURPLUS * self.points):
            share = self.surplus / self.points
            return f"{share:.0%} of the track points lie beside a blob, and not on one"
        return None


def take_census(
    contrast: Array, residual: Array, noise_sd: Array, seen: Array, points: tuple[Array, Array]
) -> Census:
    """Search the frames and their residual.

    Args:
        contrast: Frames (N, *shape), with the sign that makes the tracked spots bright.
        residual: The same, less the background and the tracked spots.
        noise_sd: The camera's noise in each pixel.
        seen: Which pixels show the scene.
        points: The number of the image, and the position, of each track point.
    """
    contrast = without_gaps(np.where(seen, contrast, np.nan), ~seen)
    residual = np.where(seen, residual, 0)
    same, opposite = _blobs(contrast, noise_sd, seen)
    left_same, left_opposite = _blobs(residual, noise_sd, seen)
    tracked = same.take(_distances(same, points) < ON_BLOB_PX + sigma_of(same.scale))
    scale = float(np.median(tracked.scale)) if len(tracked.z) else 0.0
    faint = np.quantile(tracked.z, FAINT_QUANTILE) if len(tracked.z) else 0.0

    def unexplained(blobs: RoundBlobs, in_residual: RoundBlobs) -> RoundBlobs:
        is_apart = _distances(blobs, points) > OWN_SIGMAS * sigma_of(scale)
        return blobs.take(is_apart & (blobs.z > CLEAR_BLOB) & _is_in(blobs, in_residual))

    left = unexplained(same, left_same)
    # A wide blob that is fainter than the tracked spots is haze.
    left = left.take((left.scale <= scale + ALIKE_SCALES) | (left.z > faint))
    opposite = opposite.take(_stands_alone(opposite, -contrast))
    rivals = opposite.take(
        (abs(opposite.scale - scale) <= ALIKE_SCALES) & (opposite.z > CLEAR_BLOB)
    )
    return Census(
        points=len(points[0]),
        left=int(_stands_alone(left, contrast).sum()),
        contrary=int(np.sum(unexplained(opposite, left_opposite).z > faint)),
        surplus=_surplus(same, points, float(sigma_of(scale))),
        inversion=_inversion(tracked, rivals, noise_sd),
    )


def _distances(blobs: RoundBlobs, points: tuple[Array, Array]) -> Array:
    """From each blob to the nearest of the `points` in its image."""
    return nearest_in_frame((blobs.image, blobs.position), points)[0][:, 0]


def _surplus(blobs: RoundBlobs, points: tuple[Array, Array], sigma: float) -> int:
    """The points on no blob that are near a clear one, where tracked blobs have this `sigma`."""
    clear = blobs.take(blobs.z > CLEAR_BLOB)
    to_any = nearest_in_frame(points, (blobs.image, blobs.position))[0][:, 0]
    to_clear = nearest_in_frame(points, (clear.image, clear.position))[0][:, 0]
    return int(np.sum((to_any > ON_BLOB_PX + sigma) & (to_clear < WING_SIGMAS * sigma)))


def _inversion(tracked: RoundBlobs, rivals: RoundBlobs, noise_sd: Array) -> float:
    """It compares light, not z-scores, since the dark gaps between spots have the least noise."""
    if len(tracked.z) < FEWEST_BLOBS:
        return 0.0
    own, other = (
        (blobs.z * noise_sd[blobs.image, *nearest_pixels(blobs.position)]) ** 2
        for blobs in (tracked, rivals)
    )
    return float(np.sort(other)[-len(own) :].sum() / own.sum())


def _blobs(images: Array, noise_sd: Array, seen: Array) -> tuple[RoundBlobs, RoundBlobs]:
    """The bright blobs and the dark ones, with heights over the noise where each lies."""
    typical = float(np.median(few_of(noise_sd[seen])))
    found = find_round_blobs(images, seen, typical)
    bright, dark = (
        blobs._replace(z=blobs.z * typical / noise_sd[blobs.image, *nearest_pixels(blobs.position)])
        for blobs in (found[False], found[True])
    )
    return bright, dark


def _stands_alone(blobs: RoundBlobs, images: Array) -> Array:
    """Which `blobs` are brighter than their surround on every side, unlike a bend in an edge."""
    angles = np.linspace(0, 2 * np.pi, SIDES, endpoint=False)
    offsets = np.zeros((SIDES, blobs.position.shape[1]))
    offsets[:, :2] = np.column_stack([np.cos(angles), np.sin(angles)])
    corner = np.array(images.shape[:0:-1]) - 1
    alone = np.zeros(len(blobs.z), bool)
    for scale in np.unique(blobs.scale):
        rows = np.flatnonzero(blobs.scale == scale)
        sigma = float(sigma_of(scale))
        smooth = gaussian_blur(images, sigma, sigma)
        image = blobs.image[rows]
        centre = blobs.position[rows]
        sides = [np.clip(centre + SURROUND_SIGMAS * sigma * one, 0, corner) for one in offsets]
        surround = np.array([smooth[image, *nearest_pixels(side)] for side in sides])
        drops = smooth[image, *nearest_pixels(centre)] - surround
        alone[rows] = drops.min(axis=0) > LEAST_DROP * drops.mean(axis=0)
    return alone


def _is_in(blobs: RoundBlobs, residual: RoundBlobs) -> Array:
    """Which `blobs` are still among those of the `residual`."""
    distance, row = nearest_in_frame(
        (blobs.image, blobs.position), (residual.image, residual.position)
    )
    height = np.append(residual.z, 0.0)[row[:, 0]]
    is_near = distance[:, 0] < ON_BLOB_PX + sigma_of(blobs.scale)
    return np.asarray(is_near & (height > LEFT_SHARE * blobs.z))
