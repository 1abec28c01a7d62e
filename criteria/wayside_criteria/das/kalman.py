"""A train's motion, from noisy sightings of its two ends.

The state has four numbers, so plain floats are several times as fast as arrays. The tests hold the matrix form.
"""

import math

Vector = tuple[float, float, float, float]
Matrix = list[list[float]]

HEAD: Vector = (1.0, 0.0, 0.0, 0.0)
SPEED: Vector = (0.0, 1.0, 0.0, 0.0)
ACCELERATION: Vector = (0.0, 0.0, 1.0, 0.0)
LENGTH: Vector = (0.0, 0.0, 0.0, 1.0)
TAIL: Vector = (1.0, 0.0, 0.0, -1.0)

LEAVES_PER_S, RETURNS_PER_S = 0.0003, 0.1
"""How often a train leaves steady running, and how often it returns to it."""
COASTING_MPS2, BRAKING_MPS2, JERK_MPS3 = 0.02, 0.5, 0.015
STRETCH_M2_PER_S = 0.01


class _Filter:
    def __init__(self, state: list[float], covariance: Matrix) -> None:
        self.state, self.covariance = state, covariance

    def value(self, what: Vector) -> float:
        head, speed, rate, length = self.state
        return head * what[0] + speed * what[1] + rate * what[2] + length * what[3]

    def cross(self, what: Vector) -> tuple[list[float], float]:
        """P h and h P h."""
        if what is HEAD:  # P is symmetric.
            return self.covariance[0].copy(), self.covariance[0][0]
        h0, h1, h2, h3 = what
        cross = [p0 * h0 + p1 * h1 + p2 * h2 + p3 * h3 for p0, p1, p2, p3 in self.covariance]
        return cross, cross[0] * h0 + cross[1] * h1 + cross[2] * h2 + cross[3] * h3

    def variance(self, what: Vector) -> float:
        """h P h, with a short cut for the two ends."""
        if what is HEAD or what is TAIL:
            head, length = self.covariance[0], self.covariance[3]
            return head[0] if what is HEAD else head[0] - 2 * head[3] + length[3]
        return self.cross(what)[1]

    def set(self, index: int, value: float, variance: float) -> None:
        self.state[index], self.covariance[index] = value, [0.0] * 4
        for row in self.covariance:
            row[index] = 0.0
        self.covariance[index][index] = variance

    def mixed(self, other: "_Filter", share: float) -> "_Filter":
        """The mean and covariance of a mixture that has this share of the other."""
        d0, d1, d2, d3 = apart = [theirs - own for own, theirs in zip(self.state, other.state, strict=True)]
        rest, covariance = 1 - share, []
        for (p0, p1, p2, p3), (q0, q1, q2, q3), d in zip(self.covariance, other.covariance, apart, strict=True):
            d *= rest
            covariance.append(
                [
                    rest * p0 + share * (q0 + d * d0),
                    rest * p1 + share * (q1 + d * d1),
                    rest * p2 + share * (q2 + d * d2),
                    rest * p3 + share * (q3 + d * d3),
                ]
            )
        return _Filter([own + share * d for own, d in zip(self.state, apart, strict=True)], covariance)

    def advance(self, step_s: float) -> None:
        """F x and F P Fᵀ, for a constant acceleration."""
        self.covariance[1][1] += COASTING_MPS2**2 * step_s
        self.covariance[3][3] += STRETCH_M2_PER_S * step_s
        half = step_s * step_s / 2
        self.state, *rows = (
            [h + step_s * v + half * a, v + step_s * a, a, length] for h, v, a, length in (self.state, *self.covariance)
        )
        self.covariance = [
            [h + step_s * v + half * a, v + step_s * a, a, length] for h, v, a, length in zip(*rows, strict=True)
        ]

    def update(self, what: Vector, measured: float, sigma: float) -> float:
        """Gives the measurement's likelihood."""
        cross, variance = self.cross(what)
        variance += sigma * sigma
        error = measured - self.value(what)
        g0, g1, g2, g3 = cross[0] / variance, cross[1] / variance, cross[2] / variance, cross[3] / variance
        head, speed, rate, length = self.state
        self.state = [head + g0 * error, speed + g1 * error, rate + g2 * error, length + g3 * error]
        for row, c in zip(self.covariance, cross):  # noqa: B905
            row[:] = row[0] - c * g0, row[1] - c * g1, row[2] - c * g2, row[3] - c * g3
        return math.exp(-0.5 * min(error * error / variance, 50)) / math.sqrt(variance)


class Motion:
    """Two Kalman filters, mixed by how well each predicts (an interacting multiple model).

    The state is head, speed, acceleration and length, along the direction of travel. One filter holds the speed
    nearly steady, which makes it precise; the other follows braking and starting.
    """

    def __init__(
        self, head_m: float, speed_mps: float, sigma_m: float, sigma_mps: float, starting: bool = False
    ) -> None:
        self._steady, self._changing = (_Filter([0.0] * 4, [[0.0] * 4 for _ in range(4)]) for _ in range(2))
        self.set(HEAD, head_m, sigma_m)
        self.set(SPEED, speed_mps, sigma_mps)
        self._changing.set(2, 0.0, BRAKING_MPS2**2)
        self._chance = 0.99 if starting else 0.03
        """That the speed is changing."""

    def value(self, what: Vector) -> float:
        (h0, h1, h2, h3), (s0, s1, s2, s3), (c0, c1, c2, c3) = what, self._steady.state, self._changing.state
        steady = h0 * s0 + h1 * s1 + h2 * s2 + h3 * s3
        return steady + self._chance * (h0 * c0 + h1 * c1 + h2 * c2 + h3 * c3 - steady)

    def mean(self) -> list[float]:
        """The whole state."""
        chance, (s0, s1, s2, s3), (c0, c1, c2, c3) = self._chance, self._steady.state, self._changing.state
        return [s0 + chance * (c0 - s0), s1 + chance * (c1 - s1), s2 + chance * (c2 - s2), s3 + chance * (c3 - s3)]

    def sigma(self, what: Vector) -> float:
        apart, rest = self._changing.value(what) - self._steady.value(what), 1 - self._chance
        changing = self._changing.variance(what) + rest * apart * apart
        return math.sqrt(max(0.0, rest * self._steady.variance(what) + self._chance * changing))

    def set(self, what: Vector, value: float, sigma: float) -> None:
        """Replace one part of the state, and forget how it was tied to the others."""
        for one in (self._steady, self._changing):
            one.set(what.index(1.0), float(value), float(sigma) ** 2)

    def accelerate(self, rate_mps2: float, sigma_mps2: float) -> None:
        """Take it as known that the speed is changing at this rate."""
        self.set(SPEED, self.value(SPEED), self.sigma(SPEED))
        self.set(ACCELERATION, rate_mps2, sigma_mps2)
        self._chance = 0.999

    def predict(self, step_s: float) -> None:
        step_s = float(step_s)
        leaving = min(LEAVES_PER_S * step_s, 0.5) * (1 - self._chance)
        returning = min(RETURNS_PER_S * step_s, 0.5) * self._chance
        self._chance += leaving - returning
        new, settled = leaving / self._chance if leaving else 0.0, returning / (1 - self._chance) if returning else 0.0
        steady, changing = self._steady.mixed(self._changing, settled), self._changing.mixed(self._steady, new)
        steady.set(2, 0.0, 0.0)
        changing.covariance[2][2] += new * BRAKING_MPS2**2 + JERK_MPS3**2 * step_s
        steady.advance(step_s)
        changing.advance(step_s)
        self._steady, self._changing = steady, changing

    def update(self, what: Vector, measured: float, sigma: float) -> None:
        measured, sigma = float(measured), float(sigma)
        steady = (1 - self._chance) * self._steady.update(what, measured, sigma)
        changing = self._chance * self._changing.update(what, measured, sigma)
        self._chance = changing / (steady + changing)
