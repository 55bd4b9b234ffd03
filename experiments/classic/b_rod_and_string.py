"""A rod and a string with fixed ends, on both sides of their stability limits."""

import numpy as np
from common import grid, save

from skdiffusion import HeatEquation, WaveEquation

figure, axes = grid(2, 2, 5, 3)
fixed_ends = {"ndim": 1, "boundary": "dirichlet", "boundary_value": 0, "allow_unstable": True}
modes = np.arange(1, 2001)[:, None] * np.pi


def triangle(x, apex):
    return np.minimum(x / apex, (1 - x) / (1 - apex))


def series(x, apex, factors):
    """The triangle's sine series, with each mode multiplied by its factor."""
    amplitudes = 2 * np.sin(modes * apex) / (modes**2 * apex * (1 - apex))
    return np.sum(amplitudes * factors * np.sin(modes * x), axis=0)


def run(ax, equation, x, apex, steps, factors):
    """Plot the solution beside the exact one, and print the last error."""
    stages = equation.staged_transform(triangle(x, apex), steps)
    for count, u in zip(steps, stages, strict=True):
        exact = series(x, apex, factors(count * equation.dt))
        ax.plot(x, u, label=f"{count} steps")
        ax.plot(x, exact, "k:", linewidth=0.8)
    limit = equation.step_limit()
    title = f"dt = {equation.dt}, {'past' if equation.dt > limit else 'within'} {limit:.4g}"
    ax.set(xlabel="x", title=f"{type(equation).__name__}: {title}")
    ax.legend()
    print(f"  {title}: largest error after {count} steps {np.abs(u - exact).max():.3g}")


print("Rod, h = 0.05")
for ax, dt in zip(axes[0], (0.00124, 0.00127), strict=True):
    rod = HeatEquation(spacing=0.05, dt=dt, **fixed_ends)
    run(ax, rod, np.linspace(0, 1, 21), 0.5, [0, 25, 100, 250], lambda t: np.exp(-(modes**2) * t))

print("Plucked string, h = 0.02")
for ax, dt, steps in [(axes[1, 0], 0.005, [0, 50, 120, 200]), (axes[1, 1], 0.0205, [0, 6, 12, 15])]:
    string = WaveEquation(spacing=0.02, dt=dt, **fixed_ends)
    run(ax, string, np.linspace(0, 1, 51), 0.3, steps, lambda t: np.cos(modes * t))

save(figure, "b_rod_and_string", "A rod and a plucked string (dotted: the exact solution)")
