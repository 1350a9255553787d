"""The blend that starts and ends with no speed and no acceleration."""

import cosim


@cosim.kernel(fast=True, inline=True)
def quintic(u: float) -> tuple[float, float, float]:
    """S(u) = 10 u^3 - 15 u^4 + 6 u^5 with u clipped to [0, 1], and its first two derivatives by u."""
    u = min(max(u, 0.0), 1.0)
    both = u * (1.0 - u)
    return u * u * u * (10.0 + u * (6.0 * u - 15.0)), 30.0 * both * both, 60.0 * both * (1.0 - 2.0 * u)
