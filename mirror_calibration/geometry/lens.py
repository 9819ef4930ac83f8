"""Lens distortion on the normalised image plane, with OpenCV's order of coefficients."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats

# Distorted x and y, then the derivatives xx, xy, yx and yy of those by the ideal x and y.
Distorted = tuple[Floats, Floats, Floats, Floats, Floats, Floats]


def rational(x: Floats, y: Floats, coefficients: Floats) -> Distorted:
    """k1 k2 p1 p2 k3 k4 k5 k6 s1 s2 s3 s4 tau_x tau_y: radial, tangential, prism and tilt."""
    k1, k2, p1, p2, k3, k4, k5, k6, s1, s2, s3, s4, tau_x, tau_y = coefficients.tolist()
    x2, y2, xy = x * x, y * y, x * y
    r2 = x2 + y2
    gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    slope = 2 * k1 + r2 * (4 * k2 + r2 * (6 * k3))  # twice d gain / d r2
    if k4 or k5 or k6:
        divisor = 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
        gain = gain / divisor
        slope = (slope - gain * (2 * k4 + r2 * (4 * k5 + r2 * (6 * k6)))) / divisor
    common = gain + 2 * p1 * y + 2 * p2 * x
    u, v = x * common + p2 * r2, y * common + p1 * r2
    ux, vy = common + x2 * slope + 4 * p2 * x, common + y2 * slope + 4 * p1 * y
    uy = vx = xy * slope + 2 * p1 * x + 2 * p2 * y
    if s1 or s2 or s3 or s4:
        u, v = u + r2 * (s1 + s2 * r2), v + r2 * (s3 + s4 * r2)
        u_slope, v_slope = 2 * s1 + 4 * s2 * r2, 2 * s3 + 4 * s4 * r2
        ux, uy, vx, vy = ux + x * u_slope, uy + y * u_slope, vx + x * v_slope, vy + y * v_slope
    if tau_x or tau_y:
        return _tilted((u, v, ux, uy, vx, vy), tau_x, tau_y)
    return u, v, ux, uy, vx, vy


def rational_by_coefficients(x: Floats, y: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """The derivatives (..., 5) of the distorted x and y by k1, k2, p1, p2 and k3."""
    k4, k5, k6 = coefficients[5:8]
    r2 = x * x + y * y
    by_k1 = r2 / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    by_k2, by_k3 = by_k1 * r2, by_k1 * r2 * r2
    du = np.stack([x * by_k1, x * by_k2, 2 * x * y, r2 + 2 * x * x, x * by_k3], axis=-1)
    dv = np.stack([y * by_k1, y * by_k2, r2 + 2 * y * y, 2 * x * y, y * by_k3], axis=-1)
    if not coefficients[12:].any():
        return du, dv
    u, v = rational(x, y, np.append(coefficients[:12], [0, 0]))[:2]
    return _tilted((u[..., None], v[..., None], du, du, dv, dv), *coefficients[12:])[2::2]


def _tilted(flat: Distorted, tau_x: float, tau_y: float) -> Distorted:
    u, v, ux, uy, vx, vy = flat
    cos_x, sin_x, cos_y, sin_y = np.cos(tau_x), np.sin(tau_x), np.cos(tau_y), np.sin(tau_y)
    shear, wu, wv = -sin_x * sin_y, sin_y, -cos_y * sin_x
    w = wu * u + wv * v + cos_y * cos_x
    p, q = cos_x * u / w, (shear * u + cos_y * v) / w
    pu, pv, qu, qv = (cos_x - p * wu) / w, -p * wv / w, (shear - q * wu) / w, (cos_y - q * wv) / w
    return p, q, pu * ux + pv * vx, pu * uy + pv * vy, qu * ux + qv * vx, qu * uy + qv * vy


def fisheye_radius(angle: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """The equidistant model's image radius at an angle from the axis, and its derivative."""
    k1, k2, k3, k4 = coefficients.tolist()
    a2 = angle * angle
    radius = angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))))
    return radius, 1 + a2 * (3 * k1 + a2 * (5 * k2 + a2 * (7 * k3 + a2 * 9 * k4)))
