"""What a site may need to change in the tracker."""

from pydantic import Field

from wayside.settings import Strict


class Tuning(Strict):
    train_score: float = 0.5
    """A track becomes a train once its score reaches this many points. Raise it if road vehicles are called trains."""
    faintest_db: float = 7.0
    """A track has no score unless it is this far above twice the place's usual level. Far traffic is a long blur."""
    length_points: float = Field(4.5, ge=0)
    """Points for each doubling of its length beyond `shortest_train_m`."""
    travel_points: float = Field(1.0, ge=0)
    """Points for each doubling, from 25 m to 800 m, of the distance over which it has lately been heard."""
    change_points: float = Field(0.15, ge=0)
    """Points lost for each percent by which its length has changed meanwhile."""
    level_points: float = Field(0.09, ge=0)
    """Points for each decibel of its level over `train_db`, for up to 10 dB."""
    train_db: float = 25.0
    """The level over the noise that speaks neither for a train nor against one."""
    dip_points: float = Field(3.0, ge=0)
    """Points lost for each decibel by which its middle is quieter than both ends, as between two road vehicles."""
    tilt_points: float = Field(1.0, ge=0)
    """Points lost for each decibel by which its front half and its rear half differ."""
    uneven_points: float = Field(0.6, ge=0)
    """Points lost for each decibel between the loudest and the quietest part of its sound."""
    traffic_points: float = Field(1.5, ge=0)
    """Points lost for each decibel by which the place is usually louder than `road_db`."""
    road_db: float = Field(2.5, ge=0)
    """The mean level with no train above which the traffic forms queues."""
    street_m: float = Field(500.0, ge=0)
    """On a fibre up to this long, trams are also sought as ridges. Raise it for a long fibre in a busy street."""
    tram_db: float = 23.0
    """The least level of such a ridge."""
    tram_m: float = Field(35.0, gt=0)
    """The least length of its sound."""
    heavy_tram_db: float = 36.0
    """In traffic, a ridge of 20 m is enough if it is this loud."""
    sighting_m: float = Field(40.0, gt=0)
    """A track that sounds this long is reported as a sighting. A car sounds some 20 m longer than it is."""
    railcar_m: float = Field(25.0, gt=0)
    """So is one that sounds this long, if it reaches `railcar_db`."""
    railcar_db: float = 17.0
    """The least level of a railcar."""
    active_sigmas: float = Field(7.0, ge=3)
    """A channel hears something when its power is this many standard deviations over its noise."""
    bogie_gap_m: float = Field(20.0, ge=0, le=200)
    """A dip in the sound that is shorter than this lies within one vehicle."""
    valley_db: float = Field(8.0, gt=0)
    """A longer dip that is this deep lies between two. Raise it if uneven ground splits trains."""
    first_travel_m: float = Field(25.0, ge=5)
    """An edge starts a track once it has moved this far along a straight line."""
    fastest_kmh: float = Field(360.0, gt=0)
    """No faster edge starts one."""
    patience_s: float = Field(2.5, ge=1)
    """A track that should be heard, and is not for this long, has left, stopped or been lost."""
    impact_db: float = Field(12.0, gt=0)
    """The least level of an impact, over the noise and the usual traffic."""
    activity_db: float = Field(8.0, gt=0)
    """The least level of lasting activity, measured in the same way."""
    parted_m: float = Field(15.0, gt=0)
    """A train must become shorter by this much before it can be taken to have parted."""


DEFAULTS = Tuning()
